"""The share of a solve on curved cells that goes to their geometry, by cProfile. Pass --quick for small sizes.

Geometry is all the time in the modules below, with whatever they call.
"""

import cProfile
import gc
import inspect
import io
import runpy
import sys
from contextlib import redirect_stdout
from functools import cached_property, partial, wraps
from pathlib import Path

import numpy as np
from measuring import compile_loops, in_new_process, print_heading, print_row

from opspace import Ball, Circle, Dirichlet, Divergence, Free, Gradient, Laplacian, Mesh, Unknown, kernels, solve

MODULES = "domains.metric", "domains.bend", "domains.meshes.curving", "discretisations.galerkin.curved"


def block():
    """A square block with a round hole: eight bricks, which are cut into tetrahedra."""
    rim = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)])
    rings = np.vstack([0.5 * rim / np.linalg.norm(rim, axis=1, keepdims=True), rim])
    points = [(x, y, z) for z in (0, 0.5) for x, y in rings]
    faces = np.array([(i, 8 + i, 8 + (i + 1) % 8, (i + 1) % 8) for i in range(8)])
    sides = {"hole": lambda x, y, z: np.hypot(x, y) < 0.51, "held": lambda x, y, z: np.isclose(x, -1)}
    surfaces = {"hole": lambda x, y, z: (0.5 * x / np.hypot(x, y), 0.5 * y / np.hypot(x, y), z)}
    return Mesh(points, np.hstack([faces, faces + 16]), sides, surfaces=surfaces)


def poisson(domain, **options):
    u = Unknown(domain())
    return partial(solve, -Laplacian * u == (lambda x, y, z: np.exp(x)), Dirichlet * u == 0, **options)


def elasticity(domain, **options):
    u = Unknown(domain(), shape=3)
    G = Gradient * u
    stress = G + G.T + 1.5 * np.trace(G) * np.eye(3)
    conditions = [Dirichlet * u == 0] if domain is Ball else [Dirichlet(on="held") * u == 0, Free * u == 0]
    return partial(solve, -Divergence * stress == (0, 0, -1), *conditions, **options)


def wire(tol):
    u = Unknown(Circle((0, 0), 1, name="pipe") - Circle((0.5, 0), 0.2, name="wire"))
    return partial(solve, Laplacian * u == 0, Dirichlet(on="wire") * u == 1, Dirichlet(on="pipe") * u == 0, tol=tol)


def cylinder():
    return partial(runpy.run_path, str(Path(__file__).parents[1] / "cylinder.py"))


PROBLEMS = {
    "wire in a pipe, tol=1e-12": partial(wire, 1e-12),
    "flow past a cylinder": cylinder,
    "ball, Poisson, degree 8": partial(poisson, Ball, degree=8),
    "ball, Poisson, tol=1e-8": partial(poisson, Ball, tol=1e-8),
    "ball, elasticity, degree 6": partial(elasticity, Ball, degree=6),
    "ball, elasticity, tol=1e-6": partial(elasticity, Ball, tol=1e-6),
    "block, Poisson, degree 8": partial(poisson, block, degree=8),
    "block, Poisson, tol=1e-4": partial(poisson, block, tol=1e-4),
    "block, elasticity, degree 6": partial(elasticity, block, degree=6),
    "block, elasticity, tol=1e-2": partial(elasticity, block, tol=1e-2),
    "ball, Poisson, refined to tol=1e-6": partial(poisson, Ball, tol=1e-6, refine=True),
    "block, Poisson, refined to tol=1e-4": partial(poisson, block, tol=1e-4, refine=True),
    "block, elasticity, refined to tol=3e-3": partial(elasticity, block, tol=3e-3, refine=True),
}


def geometry(function, *arguments, **options):
    """Every call of the geometry passes through here, so that cProfile counts nested ones once."""
    return function(*arguments, **options)


def traced(member):
    if isinstance(member, cached_property):
        member.func = traced(member.func)
    elif isinstance(member, property | staticmethod):
        return type(member)(traced(member.fget if isinstance(member, property) else member.__func__))
    elif inspect.isfunction(member):
        return wraps(member)(lambda *arguments, **options: geometry(member, *arguments, **options))
    return member


def trace_geometry():
    chosen = tuple(f"opspace.{name}" for name in MODULES)
    for module in [module for name, module in sys.modules.items() if name.startswith("opspace.")]:
        for name, member in [*vars(module).items()]:
            if inspect.isfunction(member) and member.__module__.startswith(chosen):
                setattr(module, name, traced(member))
            elif (
                inspect.isclass(member)
                and member.__module__ == module.__name__
                and member.__module__.startswith(chosen)
            ):
                for key, method in [*vars(member).items()]:
                    if (wrapped := traced(method)) is not method:
                        setattr(member, key, wrapped)


def profiled(name):
    """The profile of one call, after a rehearsal that loads the compiled code."""
    kernels._IMPORT_SECONDS = kernels._LOADING_SECONDS = 0
    wire(1e-4)()
    trace_geometry()
    call, profile = PROBLEMS[name](), cProfile.Profile()
    gc.collect()  # or the first full collection after the imports may fall in the geometry
    with redirect_stdout(io.StringIO()):
        profile.runcall(call)
    return profile


def seconds(name):
    """Those of the whole call, and of its geometry."""
    entries = profiled(name).getstats()
    return max(each.totaltime for each in entries), sum(e.totaltime for e in entries if e.code is geometry.__code__)


def main():
    compile_loops()
    print_heading("problem", "time", "in geometry", "share")
    for name in list(PROBLEMS)[: 1 if "--quick" in sys.argv else None]:
        whole, own = in_new_process(seconds, name)
        print_row(name, f"{whole:.2f}", f"{own:.2f}", f"{own / whole:.0%}")


if __name__ == "__main__":
    main()
