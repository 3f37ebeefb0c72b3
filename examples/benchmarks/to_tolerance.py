"""Time to a tolerance on five of NIST's problems, beside NGSolve's local refinement, in one run.

Ours is the whole call of `solve` with `tol`, from the bare square. NGSolve, from the `bench` extra, refines at a fixed
order, the best of 5, 8 and 11, and marks by flux recovery. It is stopped by its true error, whose cost is not counted.
Each side first rehearses on the problem with its feature moved. Words on the command line choose the rows that contain
them, and --quick takes one small row.
"""

import sys
import time
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from measuring import measure, print_heading, print_row, timed

from opspace import Dirichlet, Laplacian, Polygon, Unknown, solve
from opspace.threads import thread_count

QUICK = "--quick" in sys.argv
ORDERS, MARKED_SHARE, PATIENCE = (5, 8, 11), 0.25, 60  # the share of the largest indicator; and seconds


def analytic(library, x, y, shift):
    a, b = 4 * x * (1 - x), 4 * y * (1 - y)
    a8, b8 = (((each * each) * (each * each)) * ((each * each) * (each * each)) for each in (a, b))
    curvature = (1440 - 1520 * a) * b * b + (1440 - 1520 * b) * a * a
    return (1 + shift) * a8 * b8 * a * a * b * b, -(1 + shift) * a8 * b8 * curvature


def peak(sharpness, centre):
    def solution_and_source(library, x, y, shift):
        dx, dy = x - centre[0] - shift, y - centre[1]
        exponent = sharpness * (dx * dx + dy * dy)
        return (u := library.exp(-exponent)), 4 * sharpness * (1 - exponent) * u

    return solution_and_source


def front(steepness):
    def solution_and_source(library, x, y, shift):
        distance = library.sqrt((x + 0.05) * (x + 0.05) + (y + 0.05) * (y + 0.05))
        s = steepness * (distance - 0.7 - shift)
        slope = steepness / (1 + s * s)
        return library.atan(s), slope * (2 * s * slope - 1 / distance)

    return solution_and_source


PROBLEMS = {
    "analytic": analytic,
    "mild peak": peak(1000, (0.5, 0.5)),
    "sharp peak": peak(100_000, (0.51, 0.117)),
    "mild front": front(20),
    "steep front": front(1000),
}


def ours(name, tol, shift, order=None):
    def exact(x, y):
        return PROBLEMS[name](np, x, y, shift)[0]

    def source(x, y):
        return PROBLEMS[name](np, x, y, shift)[1]

    def call():
        u = Unknown(Polygon([(0, 0), (1, 0), (1, 1), (0, 1)]))
        return solve(-Laplacian * u == source, Dirichlet * u == exact, tol=tol)

    solution, seconds = timed(call)
    grid = solution.space.quadrature(solution.degree + 6)
    values = exact(*grid.coordinates)
    misfit = solution.space.sample(solution.coefficients, grid) - values
    return (grid.root_mean_square(misfit) / grid.root_mean_square(values), solution.info.unknowns), seconds


def ngsolve(name, tol, shift, order):
    ng, geometry = import_module("ngsolve"), import_module("netgen.geom2d")
    ng.SetNumThreads(thread_count())
    exact, source = (each.Compile() for each in PROBLEMS[name](ng, ng.x, ng.y, shift))
    start, checking = time.perf_counter(), 0.0
    with ng.TaskManager():
        mesh = ng.Mesh(geometry.unit_square.GenerateMesh(maxh=0.5))
        while True:
            space = ng.H1(mesh, order=order, dirichlet=".*")
            (u, v), solution = space.TnT(), ng.GridFunction(space)
            form = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, condense=True, symmetric=True).Assemble()
            load = ng.LinearForm(source * v * ng.dx(bonus_intorder=4)).Assemble().vec
            solution.Set(exact, ng.BND)
            load.data += form.harmonic_extension_trans * load
            inverse = form.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
            solution.vec.data += inverse * (load - form.mat * solution.vec).Evaluate()
            solution.vec.data += form.harmonic_extension * solution.vec
            solution.vec.data += form.inner_solve * load
            squares = ng.CF(((solution - exact) ** 2, exact**2))
            (misfit, size), seconds = timed(ng.Integrate, squares, mesh, order=2 * order + 8)
            checking += seconds
            spent, error = time.perf_counter() - start - checking, (misfit / size) ** 0.5 if size else 1.0
            if error <= tol or spent > PATIENCE:
                return (error, space.ndof), spent if error <= tol else np.inf
            flux = ng.GridFunction(ng.HDiv(mesh, order=order - 1))
            flux.Set(ng.grad(solution))
            gap = flux - ng.grad(solution)
            indicators = np.array(ng.Integrate(gap * gap, mesh, order=2 * order, element_wise=True))
            mesh.ngmesh.Elements2D().NumPy()["refine"] = indicators >= MARKED_SHARE * indicators.max()
            mesh.Refine()


def main():
    words, repeats = [word for word in sys.argv[1:] if word != "--quick"], 1 if QUICK else 3
    rows = [(name, tol) for tol in (1e-6, 1e-10) for name in PROBLEMS if (name, tol) != ("steep front", 1e-10)]
    print_heading("problem", "tol", "our time", "unknowns", "true error", "NGSolve", "its order", "ratio", "aim")
    for name, tol in rows[:1] if QUICK else rows:
        if not all(word in f"{name} {tol:g}" for word in words):
            continue
        own, peer = measure(ours, (name, tol, 0.01), (name, tol, 0), repeats), ("",) * 3
        if find_spec("ngsolve"):
            runs = {n: measure(ngsolve, (name, 1e-3, 0.01, n), (name, tol, 0, n), repeats).seconds for n in ORDERS}
            best = min(runs, key=runs.get)
            peer = f"{runs[best]:.3g}", str(best), f"{runs[best] / own.seconds:.2g}"
        error, unknowns = own.answer
        aim = "1.5" if tol == 1e-6 else "4"
        print_row(name, f"{tol:g}", f"{own.seconds:.3g}", f"{unknowns:,}", f"{error:.0e}", *peer, aim)


if __name__ == "__main__":
    main()
