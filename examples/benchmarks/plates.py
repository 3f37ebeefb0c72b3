"""The simply supported L under unit load: three methods on the same graded cells in NGSolve, and our whole call.

The three are those of Hellan, Herrmann and Johnson; the interior penalty; and Ainsworth and Parker's iterated penalty
on the deflection and its gradient. The error is that of the deflection at (0.5, 0.5), against our result at tol=1e-8.
"""

import sys
from importlib import import_module
from importlib.util import find_spec

from measuring import measure, print_heading, print_row, timed

from opspace import Dirichlet, Free, Laplacian, Polygon, Unknown, solve
from opspace.threads import thread_count

CORNERS = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
DEGREE = 8


def ours(tol):
    u = Unknown(Polygon(CORNERS))
    return timed(lambda: solve(Laplacian**2 * u == 1, Dirichlet * u == 0, Free * u == 0, tol=tol)(0.5, 0.5))


def graded(ng, halvings):
    """The cells at the re-entrant corner are halved so many times."""
    geometry = import_module("netgen.geom2d").SplineGeometry()
    points = [geometry.AppendPoint(*corner) for corner in CORNERS]
    for first, second in zip(points, [*points[1:], points[0]], strict=True):
        geometry.Append(["line", first, second], bc="edge")
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=0.5))
    for _ in range(halvings):
        for cell in mesh.Elements():
            mesh.SetRefinementFlag(cell, any(mesh[vertex].point == (1, 1) for vertex in cell.vertices))
        mesh.Refine()
    return mesh


def hellan_herrmann_johnson(ng, mesh):
    space = ng.H1(mesh, order=DEGREE, dirichlet="edge") * ng.HDivDiv(mesh, order=DEGREE - 1, discontinuous=True)
    space *= ng.NormalFacetFESpace(mesh, order=DEGREE - 1)
    ((u, moment, slope), (v, test, turn)), n = space.TnT(), ng.specialcf.normal(2)

    def pairing(tensor, w, s):
        kinks = (tensor * n * n) * ((ng.grad(w) - s) * n) * ng.dx(element_boundary=True)
        return ng.InnerProduct(tensor, w.Operator("hesse")) * ng.dx - kinks

    form = pairing(moment, v, turn) + pairing(test, u, slope) - ng.InnerProduct(moment, test) * ng.dx
    matrix = ng.BilinearForm(form, condense=True, symmetric=True).Assemble()
    load, solution = ng.LinearForm(v * ng.dx).Assemble().vec, ng.GridFunction(space)
    load.data += matrix.harmonic_extension_trans * load
    solution.vec.data = matrix.mat.Inverse(space.FreeDofs(True), "sparsecholesky") * load
    solution.vec.data += matrix.harmonic_extension * solution.vec + matrix.inner_solve * load
    return solution.components[0]


def interior_penalty(ng, mesh):
    space = ng.H1(mesh, order=DEGREE, dirichlet="edge", dgjumps=True)
    (u, v), n = space.TnT(), ng.specialcf.normal(2)
    kinks = [(ng.grad(w) - ng.grad(w.Other())) * n for w in (u, v)]
    means = [(w.Operator("hesse") + w.Other().Operator("hesse")) * n * n / 2 for w in (u, v)]
    edges = 4 * DEGREE**2 / ng.specialcf.mesh_size * kinks[0] * kinks[1] - means[0] * kinks[1] - means[1] * kinks[0]
    form = ng.InnerProduct(u.Operator("hesse"), v.Operator("hesse")) * ng.dx + edges * ng.dx(skeleton=True)
    inverse, solution = (
        ng.BilinearForm(form).Assemble().mat.Inverse(space.FreeDofs(), "sparsecholesky"),
        ng.GridFunction(space),
    )
    solution.vec.data = inverse * ng.LinearForm(v * ng.dx).Assemble().vec
    return solution


def iterated_penalty(ng, mesh):
    space = ng.H1(mesh, order=DEGREE, dirichlet="edge") * ng.VectorH1(mesh, order=DEGREE - 1)
    (u, a), (v, b) = space.TnT()
    curls = [ng.grad(each)[1, 0] - ng.grad(each)[0, 1] for each in (a, b)]
    misfit = 1e3 * ((ng.grad(u) - a) * (ng.grad(v) - b) + curls[0] * curls[1]) * ng.dx
    whole = ng.BilinearForm(ng.InnerProduct(ng.grad(a), ng.grad(b)) * ng.dx + misfit, symmetric=True).Assemble()
    inverse, penalty = whole.mat.Inverse(space.FreeDofs(), "sparsecholesky"), ng.BilinearForm(misfit).Assemble()
    load, solution = ng.LinearForm(v * ng.dx).Assemble().vec, ng.GridFunction(space)
    for _ in range(30):
        solution.vec.data = inverse * load
        load.data -= penalty.mat * solution.vec
    return solution.components[0]


def theirs(method, halvings):
    ng = import_module("ngsolve")
    ng.SetNumThreads(thread_count())
    mesh = graded(ng, halvings)
    with ng.TaskManager():
        return timed(lambda: method(ng, mesh)(mesh(0.5, 0.5)))


def main():
    quick = "--quick" in sys.argv
    exact = ours(1e-4 if quick else 1e-8)[0]
    print_heading("method", "cells at the corner", "time", "relative error")
    runs = [(f"opspace, tol={tol:g}", "", (ours, (1e-2,), (tol,))) for tol in ([1e-3] if quick else [1e-3, 1e-6])]
    for method in (hellan_herrmann_johnson, interior_penalty, iterated_penalty) * (
        not quick and bool(find_spec("ngsolve"))
    ):
        runs += [(method.__name__, f"2^-{count}", (theirs, (method, 1), (method, count))) for count in (15, 30)]
    for name, size, side in runs:
        run = measure(*side)
        print_row(name, size, f"{run.seconds:.2g}", f"{abs(run.answer / exact - 1):.0e}")


if __name__ == "__main__":
    main()
