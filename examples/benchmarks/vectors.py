"""Flow past a cylinder and a cantilever, beside NGSolve, in one run.

For the cylinder, ours is the whole call with `tol`, from the bare shape. NGSolve, from the `bench` extra, has
Taylor-Hood elements of order 8 on a mesh that was chosen for it, and makes no estimate. The cantilever has the same
tetrahedra and degree on both sides. Each side first rehearses on a small case.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from itertools import permutations

import numpy as np
from measuring import measure, print_heading, print_row, timed

from opspace import Circle, Dirichlet, Divergence, Free, Gradient, Laplacian, Mesh, Normal, Rectangle, Unknown, solve
from opspace.threads import thread_count

DRAG, DEGREE, LENGTH = 5.57953523384, 6, 8


def our_cylinder(tol):
    def call():
        channel = Rectangle((0, 0), (2.2, 0.41)) - Circle((0.2, 0.2), 0.05, name="body")
        u, p = Unknown(channel, shape=2), Unknown(channel)
        velocity, pressure = solve(
            -1e-3 * Laplacian * u + Gradient * u @ u + Gradient * p == 0,
            Divergence * u == 0,
            Dirichlet(on="left") * u == (lambda x, y: (1.2 * y * (0.41 - y) / 0.41**2, 0)),
            Dirichlet(on=["top", "bottom", "body"]) * u == 0,
            Free(on="right") * u == 0,
            tol=tol,
        )
        G = Gradient * velocity
        return -500 * ((1e-3 * (G + G.T) - pressure * np.eye(2)) @ Normal(on="body")).integral()[0]

    drag, seconds = timed(call)
    return f"drag off by {abs(drag - DRAG):.0e}", seconds


def their_cylinder(order):
    ng, geometry = import_module("ngsolve"), import_module("netgen.geom2d")
    ng.SetNumThreads(thread_count())

    def call():
        shape = geometry.SplineGeometry()
        shape.AddRectangle((0, 0), (2.2, 0.41), bcs=("wall", "outlet", "wall", "inlet"))
        shape.AddCircle((0.2, 0.2), 0.05, leftdomain=0, rightdomain=1, bc="body", maxh=0.02)
        mesh = ng.Mesh(shape.GenerateMesh(maxh=0.1))
        mesh.Curve(order)
        space = ng.VectorH1(mesh, order=order, dirichlet="wall|inlet|body") * ng.H1(mesh, order=order - 1)
        ((u, p), (v, q)), state, probe = space.TnT(), ng.GridFunction(space), ng.GridFunction(space)
        form = ng.BilinearForm(space, condense=True)
        viscous = 1e-3 * ng.InnerProduct(ng.grad(u), ng.grad(v))
        form += (viscous + ng.grad(u) * u * v - ng.div(v) * p - ng.div(u) * q).Compile() * ng.dx
        state.components[0].Set((1.2 * ng.y * (0.41 - ng.y) / 0.41**2, 0), definedon=mesh.Boundaries("inlet"))
        ng.solvers.Newton(form, state, maxerr=1e-10, printing=False, inverse="umfpack")
        probe.components[0].Set((1, 0), definedon=mesh.Boundaries("body"))
        residual = state.vec.CreateVector()
        form.Apply(state.vec, residual)
        return -500 * residual.InnerProduct(probe.vec)

    with ng.TaskManager():
        drag, seconds = timed(call)
    return f"drag off by {abs(drag - DRAG):.0e}", seconds


def beam(along, across):
    """Points, and tetrahedra in sixes that fill cubes."""
    shape = along + 1, across + 1, across + 1
    points = np.indices(shape).reshape(3, -1).T * (LENGTH / along, 1 / across, 1 / across)
    firsts, steps = np.arange(len(points)).reshape(shape)[:-1, :-1, :-1].ravel(), (shape[1] * shape[2], shape[2], 1)
    return points, np.vstack([firsts[:, None] + np.cumsum([0, *order]) for order in permutations(steps)])


def our_cantilever(*counts):
    u = Unknown(Mesh(*beam(*counts)), shape=3)
    G = Gradient * u
    equations = -Divergence * (G + G.T + np.trace(G) * np.eye(3)) == (0, 0, -1), Free * u == 0
    found, seconds = timed(solve, *equations, Dirichlet(on=lambda x, y, z: x == 0) * u == 0, degree=DEGREE)
    return f"{found.info.unknowns:,} unknowns, tip {found(LENGTH, 0.5, 0.5)[2]:.6f}", seconds


def their_cantilever(*counts):
    ng, meshing = import_module("ngsolve"), import_module("netgen.meshing")
    ng.SetNumThreads(thread_count())
    (points, cells), own = beam(*counts), meshing.Mesh(dim=3)
    faces = np.vstack([cells[:, :3], cells[:, 1:]])
    own.AddPoints(points)
    own.AddElements(3, own.AddRegion("beam", 3), cells.astype(np.int32))
    own.AddElements(2, own.AddRegion("wall", 2), faces[~points[faces, 0].any(axis=1)].astype(np.int32))
    mesh = ng.Mesh(own)

    def call():
        space = ng.VectorH1(mesh, order=DEGREE, dirichlet="wall")
        (u, v), found = space.TnT(), ng.GridFunction(space)
        energy = 2 * ng.InnerProduct(ng.Sym(ng.grad(u)), ng.Sym(ng.grad(v))) + ng.div(u) * ng.div(v)
        form = ng.BilinearForm(energy * ng.dx, symmetric=True, condense=True).Assemble()
        load = ng.LinearForm(-v[2] * ng.dx).Assemble().vec
        load.data += form.harmonic_extension_trans * load
        found.vec.data = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky") * load
        found.vec.data += form.harmonic_extension * found.vec
        found.vec.data += form.inner_solve * load
        return found(mesh(LENGTH, 0.5, 0.5))[2]

    with ng.TaskManager():
        tip, seconds = timed(call)
    return f"tip {tip:.6f}", seconds


def main():
    quick = "--quick" in sys.argv
    print_heading("problem", "our time", "GB", "our result", "NGSolve", "GB", "its result", "ratio", "aim")
    sizes = (4, 1), (4, 1) if quick else (32, 3)
    races = [("cantilever", (our_cantilever, *sizes), (their_cantilever, *sizes), "1")]
    races += [("cylinder", (our_cylinder, (1e-2,), (1e-8,)), (their_cylinder, (3,), (8,)), "0.33")] * (not quick)
    for name, ours, theirs, aim in races:
        runs = [measure(*side) for side in [ours, theirs][: 1 + bool(find_spec("ngsolve") and not quick)]]
        cells = [text for run in runs for text in (f"{run.seconds:.3g}", f"{run.gigabytes:.1f}", run.answer)]
        print_row(name, *cells, *([f"{runs[1].seconds / runs[0].seconds:.2g}"] if runs[1:] else [""] * 4), aim)


if __name__ == "__main__":
    main()
