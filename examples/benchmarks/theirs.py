"""The peers' side of each benchmark, from the `bench` extra. Each function gives its answer, and the seconds."""

from importlib import import_module

import numpy as np
from measuring import timed
from problems import cells_of, christoffel, forcing, inner_points, probes, random_series

from opspace import Fun, JacobiTriangle, Laplacian, Mesh, Triangle, Weighted
from opspace.threads import thread_count


def umfpack(dim, count, degree, seed=0):
    """Only the factorisation and the solve are timed."""
    kvxopt, solver = import_module("kvxopt"), import_module("kvxopt.umfpack")
    space = JacobiTriangle(1, 1, 1, domain=Triangle(cells_of(dim, count, seed)[0]))
    entries = (-Laplacian).bind(Weighted(space)).matrix(degree - 3, degree - 3).tocsc().tocoo()
    matrix = kvxopt.spmatrix(*map(kvxopt.matrix, (entries.data, *(index.astype(int) for index in entries.coords))))
    vector = kvxopt.matrix(Fun(Fun(forcing, space), space, degree - 3).coefficients.copy())
    seconds = timed(solver.linsolve, matrix, vector)[1]
    return Fun.from_coefficients(Weighted(space), np.array(vector).ravel())(*probes(dim).T), seconds


def ducc(degree):
    transforms, options = (
        import_module("ducc0").sht,
        {"spin": 0, "lmax": degree, "geometry": "GL", "nthreads": thread_count()},
    )
    values = transforms.synthesis_2d(
        alm=random_series(degree)[None] + 0j, ntheta=degree + 1, nphi=2 * degree + 2, **options
    )
    coefficients, seconds = timed(transforms.analysis_2d, map=values, **options)
    return coefficients[0].real, seconds


def basix(dim, degree, count):
    library, points = import_module("basix"), inner_points(dim, count)
    cell = library.CellType.triangle if dim == 2 else library.CellType.tetrahedron
    table, seconds = timed(library.tabulate_polynomials, library.PolynomialType.legendre, cell, degree, points)
    return christoffel(table[:, :100]), seconds


def fiat(dim, degree, count):
    library = import_module("FIAT")
    table, seconds = timed(
        library.expansions.ExpansionSet(library.ufc_simplex(dim)).tabulate, degree, inner_points(dim, count)
    )
    return christoffel(table[:, :100]), seconds


def ngsolve_mesh(dim, count, seed):
    ng, meshing = import_module("ngsolve"), import_module("netgen.meshing")
    points, cells = cells_of(dim, count, seed)
    built = meshing.Mesh(dim=dim)
    built.AddPoints(np.ascontiguousarray(points))
    for size, name, rows in (dim, "inside", cells), (dim - 1, "wall", Mesh(points, cells).triangulation.facets):
        built.AddElements(dim=size, index=built.AddRegion(name, dim=size), data=rows.astype(np.int32), base=0)
    ng.SetNumThreads(thread_count())
    ng.SetHeapSize(10**9)  # an element of high degree overflows the default
    return ng.Mesh(built)


def ngsolve(dim, count, degree, seed=0, kind="Poisson"):
    ng, mesh = import_module("ngsolve"), ngsolve_mesh(dim, count, seed)
    is_symmetric = kind != "convection"

    def solve():
        with ng.TaskManager():
            space = ng.H1(mesh, order=degree, dirichlet="wall", complex=kind == "Helmholtz")
            (u, v), solution = space.TnT(), ng.GridFunction(space)
            energy = ng.grad(u) * ng.grad(v)
            integrand = {
                "Poisson": energy,
                "variable": ng.exp(ng.x * ng.y) * energy,
                "convection": energy + 10 * ng.grad(u)[0] * v,
                "Helmholtz": energy - (400 + 1j) * u * v,
            }[kind]
            form = ng.BilinearForm(integrand * ng.dx, condense=True, symmetric=is_symmetric).Assemble()
            load = ng.LinearForm(ng.exp(ng.x) * ng.cos(ng.y) * v * ng.dx).Assemble().vec
            load.data += form.harmonic_extension_trans * load
            free, solver = space.FreeDofs(coupling=True), "sparsecholesky" if is_symmetric else "umfpack"
            solution.vec.data = form.mat.Inverse(free, inverse=solver) * load
            solution.vec.data += form.harmonic_extension * solution.vec
            solution.vec.data += form.inner_solve * load
        return solution

    solution, seconds = timed(solve)
    return np.array([solution(mesh(*point)) for point in probes(dim)]), seconds
