"""NGSolve's side of `races.py`. Each function meshes, solves and gives the number that is wanted."""

from itertools import pairwise

import ngsolve as ng
import numpy as np
from netgen import geom2d, occ
from ngsolve import solvers
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh
from races import DENSITY, POISSON, YOUNG
from scipy.sparse.linalg import LinearOperator, eigs

ng.ngsglobals.msg_level = 0
ng.SetNumThreads(1)


def layered(breaks, ends, count, ratio):
    """The breaks of an axis, and so many more in geometric steps on each side of the `ends`."""
    shares = ratio ** np.arange(1, count + 1)
    steps = [a + (b - a) * shares for pair in pairwise(breaks) for a, b in (pair, pair[::-1]) if a in ends]
    return np.unique(np.concatenate([breaks, *steps]))


def grid(*axes):
    """Quadrilaterals or hexahedra. In space, the faces of least and greatest x are "back" and "front"."""

    def place(*shares):
        return tuple(float(axis[round(share * (len(axis) - 1))]) for share, axis in zip(shares, axes, strict=True))

    counts = dict(zip(("nx", "ny", "nz"), (len(axis) - 1 for axis in axes), strict=False))
    return (MakeStructured2DMesh if len(axes) == 2 else MakeStructured3DMesh)(True, **counts, mapping=place)


def condensed_inverse(integrals, space):
    form = ng.BilinearForm(integrals, condense=True, symmetric=True).Assemble()
    identity, skeleton = ng.IdentityMatrix(space.ndof), form.mat.Inverse(space.FreeDofs(True), "sparsecholesky")
    up, down = identity + form.harmonic_extension, identity + form.harmonic_extension_trans
    return up @ skeleton @ down + form.inner_solve


def work_of(load, inverse):
    vector = ng.LinearForm(load).Assemble().vec
    return vector.InnerProduct((inverse * vector).Evaluate())


def lowest_values(inverse, inertia, count, tol):
    """By ARPACK, with the shift zero."""
    mass = ng.BilinearForm(inertia).Assemble().mat
    operator, vector = inverse @ mass, mass.CreateColVector()

    def image(values):
        vector.FV().NumPy()[:] = values
        return np.array((operator * vector).Evaluate())

    start = image(np.random.default_rng(0).standard_normal(len(vector)))
    found = eigs(LinearOperator((len(start),) * 2, image, dtype=float), count, v0=start, tol=tol)[0]
    return np.sort(1 / found.real)


def capacitor():
    outer, inner = occ.Circle((0, 0), 1).Face(), occ.Circle((0.5, 0), 0.2).Face()
    outer.edges.name, inner.edges.name = "pipe", "wire"
    mesh = ng.Mesh(occ.OCCGeometry(outer - inner, dim=2).GenerateMesh(maxh=1))
    mesh.Curve(10)
    space = ng.H1(mesh, order=10, dirichlet=".*")
    (u, v), solution = space.TnT(), ng.GridFunction(space)
    matrix = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx).Assemble().mat
    solution.Set(1, definedon=mesh.Boundaries("wire"))
    solution.vec.data -= matrix.Inverse(space.FreeDofs(), "sparsecholesky") * (matrix * solution.vec).Evaluate()
    return solution.vec.InnerProduct((matrix * solution.vec).Evaluate())


def cylinder():
    """Taylor and Hood's elements of order 8, with the drag from the residual."""
    channel = geom2d.SplineGeometry()
    channel.AddRectangle((0, 0), (2.2, 0.41), bcs=("wall", "outlet", "wall", "inlet"))
    channel.AddCircle((0.2, 0.2), r=0.05, leftdomain=0, rightdomain=1, bc="body", maxh=0.03)
    mesh = ng.Mesh(channel.GenerateMesh(maxh=0.15))
    mesh.Curve(8)
    space = ng.VectorH1(mesh, order=8, dirichlet="wall|inlet|body") * ng.H1(mesh, order=7)
    ((u, p), (v, q)), flow, pull = space.TnT(), ng.GridFunction(space), ng.GridFunction(space)
    terms = 1e-3 * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) + ng.Grad(u) * u * v - ng.div(u) * q - ng.div(v) * p
    flow.components[0].Set((1.2 * ng.y * (0.41 - ng.y) / 0.41**2, 0), definedon=mesh.Boundaries("inlet"))
    form = ng.BilinearForm((terms - 1e-12 * p * q).Compile() * ng.dx, condense=True)
    solvers.Newton(form, flow, maxerr=1e-9, printing=False, inverse="umfpack")
    pull.components[0].Set((-500, 0), definedon=mesh.Boundaries("body"))
    return pull.vec.InnerProduct((ng.BilinearForm(terms * ng.dx, nonassemble=True).mat * flow.vec).Evaluate())


def conjugate():
    along = layered([0, 0.3, 1, 3, 6, 9, 9.7, 10], (0, 10), 4, 0.3)
    mesh = grid(along, layered([-0.2, 0, 0.1, 0.2, 0.4, 1], (0,), 4, 0.3))
    space, speed = ng.H1(mesh, order=6), ng.IfPos(ng.y, 6e4 * ng.y * (1 - ng.y), 0)
    (u, v), solution = space.TnT(), ng.GridFunction(space)
    form = ng.BilinearForm(ng.IfPos(ng.y, 1, 50) * ng.grad(u) * ng.grad(v) * ng.dx)
    form += speed * ng.grad(u)[0] * v * ng.dx(bonus_intorder=2) + speed * u * v * ng.ds("left", bonus_intorder=2)
    heating = ng.LinearForm(v * ng.ds("bottom")).Assemble().vec
    solution.vec.data = form.Assemble().mat.Inverse(inverse="umfpack") * heating
    return solution(mesh(10, -0.2))


def fichera():
    solid = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((0, 0, 0), (2, 2, 2))
    solid.vertices.Nearest((0, 0, 0)).hpref = 1
    for middle in (0.5, 0, 0), (0, 0.5, 0), (0, 0, 0.5):
        solid.edges.Nearest(middle).hpref = 1
    mesh = ng.Mesh(occ.OCCGeometry(solid).GenerateMesh(maxh=1))
    mesh.RefineHP(4, 0.2)
    u, v = (space := ng.H1(mesh, order=8, dirichlet=".*")).TnT()
    return work_of(v * ng.dx, condensed_inverse(ng.grad(u) * ng.grad(v) * ng.dx, space))


def clamped_bar(order):
    across = [layered([0, side], (0, side), 1, 0.15) for side in (10, 6)]
    space = ng.VectorH1(grid(layered([0, 5, 20, 45, 72, 100], (0,), 2, 0.15), *across), order=order, dirichlet="back")
    u, v = space.TnT()
    energy = ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v))) + POISSON / (1 - 2 * POISSON) * ng.div(u) * ng.div(
        v
    )
    return u, v, condensed_inverse((YOUNG / (1 + POISSON) * energy).Compile() * ng.dx, space)


def bar_deflection():
    _, v, inverse = clamped_bar(3)
    return work_of(100 / 60 * v[2] * ng.ds("front"), inverse) / 100


def bar_frequencies():
    u, v, inverse = clamped_bar(4)
    return np.sqrt(lowest_values(inverse, DENSITY * u * v * ng.dx, 5, 1e-8)) / (2 * np.pi)


def oscillator():
    u, v = (space := ng.H1(grid(*[(-6, -2.5, 0, 2.5, 6)] * 3), order=8, dirichlet=".*")).TnT()
    potential = (ng.x * ng.x + ng.y * ng.y + ng.z * ng.z) / 2 * u * v * ng.dx(bonus_intorder=2)
    inverse = condensed_inverse(ng.grad(u) * ng.grad(v) / 2 * ng.dx + potential, space)
    return lowest_values(inverse, u * v * ng.dx, 4, 1e-10)
