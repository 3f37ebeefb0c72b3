"""Whatever is passed in place of an argument or an operand, nothing but an `OpspaceError` comes out."""

import operator
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

import opspace as op
from opspace import Dirichlet, Dt, Dx, Fun, Laplacian, Triangle, Unknown, solve

T, LINE = Triangle(), op.Interval()
u, w, f = Unknown(T), Unknown(LINE), Fun(np.add, T)
MESH, MATRIX = op.Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)]), Dx.bind(T).matrix(3)
POISSON = Laplacian * w == 1, Dirichlet * w == 0
JUNK = [None, "a", b"a", -1, 0, 2.5, 1j, True, np.nan, 10**30, [], [[]], [1, "a"], {}, {"a": None}, object()]
JUNK += [np.array([1, 2]), np.zeros((0, 2)), lambda: 0, T, LINE, Triangle, Dx, f, (f,), u, u == 1]

# Calls that are right as they stand.
CALLS = {
    "Interval": partial(op.Interval, 0, 1),
    "Triangle": partial(Triangle, None),
    "Polygon": partial(op.Polygon, MESH.points, ()),
    "Mesh": partial(op.Mesh, MESH.points, MESH.cells, None, None),
    "parts": partial(lambda a, b: op.Mesh(MESH.points, MESH.cells, {"a": a}, {"b": b}), [(0, 1)], [0]),
    "DiskSlice": partial(op.DiskSlice, 0, 1),
    "Trapezium": partial(op.Trapezium, 0),
    "JacobiTriangle": partial(op.JacobiTriangle, 0, domain=T),
    "parameters of -1": partial(op.JacobiTriangle, -1, 0, c=-1, domain=T),
    "Weighted": partial(op.Weighted, op.JacobiTriangle(1, 1, 1), None),
    "DirichletTriangle": partial(op.DirichletTriangle, 1, domain=T),
    "JacobiDisk": partial(op.JacobiDisk, 0, None),
    "RationalTetrahedron": partial(op.RationalTetrahedron, None),
    "RationalElement": partial(op.RationalElement, 2, None, "modal"),
    "three degrees": partial(lambda degree: op.RationalElement((2, degree, 1)), 3),
    "NodalSpace": partial(op.NodalSpace, LINE, 0, [op.Integral]),
    "Lagrange": partial(op.Lagrange, T, 1),
    "tabulate": partial(T.space.tabulate, [(0, 0)], 2, None),
    "transform": partial(T.space.transform, np.ones((2, 2))),
    "Fun": partial(Fun, 1, T, None, None),
    "from_coefficients": partial(Fun.from_coefficients, T, [1]),
    "values": partial(f, 0.1, 0.1, outside=None),
    "Derivative": partial(lambda orders: op.Derivative(orders) * f, (1, 0)),
    "Directional": partial(lambda vector: op.Directional(vector) * f, (1, 0)),
    "check_space": partial(lambda space, degree: op.check_space(space, degree) or True, LINE, 2),
    "check_operator": partial(lambda *arguments: op.check_operator(*arguments) or True, Dx, LINE, None, 2),
    "Multiplication": partial(lambda factor: op.Multiplication(factor) * f, 1),
    "Evaluation": partial(lambda point: op.Evaluation(point) * f, (0, 0)),
    "on": partial(lambda on: Dirichlet(on=on) * f, 0),
    "matrix": partial(Dx.bind(T).matrix, 2, None),
    "with_range_degree": partial(MATRIX.with_range_degree, 2),
    "from_bands": partial(MATRIX.from_bands, T.space.lattice(3), {(0, 0): 1}),
    "from_sparse": partial(MATRIX.from_sparse, MATRIX.tocsr(), T.space.lattice(2), T.space.lattice(3)),
    "data": partial(lambda a, b: solve(Laplacian * w == a, Dirichlet * w == b, degree=4), 1, 0),
    "solve": partial(solve, Laplacian * w == w**2, POISSON[1], degree=4, tol=None, method=None, initial=None),
    "Factorization": partial(op.factorize(*POISSON, degree=4).solve, 1, 0),
    "eigs": partial(op.eigs, Laplacian * w, POISSON[1], k=1, sigma=None, mass=None, degree=6),
    "evolve": partial(op.evolve, Dt * w == -w, initial=0, times=[0.1], dt=0.1, method=None, degree=2),
}


@pytest.mark.parametrize("name", CALLS)
def test_arguments(name):
    call = CALLS[name]
    assert call() is not None
    for junk in JUNK:
        for place in range(len(call.args)):
            with suppress(op.OpspaceError):
                call.func(*call.args[:place], junk, *call.args[place + 1 :], **call.keywords)
        for key in call.keywords:
            with suppress(op.OpspaceError):
                call(**{key: junk})


@pytest.mark.parametrize(
    "symbol", ["add", "sub", "mul", *(pytest.param(each, marks=pytest.mark.slow) for each in ("truediv", "pow"))]
)
@pytest.mark.parametrize("operand", [Dx, f, u, Dx.bind(T)], ids=["operator", "Fun", "unknown", "bound"])
def test_operands(operand, symbol):
    refused = 0
    for pair in [(operand, junk) for junk in JUNK] + [(junk, operand) for junk in JUNK]:
        try:
            getattr(operator, symbol)(*pair)
        except op.OpspaceError:
            refused += 1
    assert refused > len(JUNK) / 2
