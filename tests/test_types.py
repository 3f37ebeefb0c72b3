"""What a type checker, and so an editor, knows of a user's script."""

import subprocess
import sys
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin

import pytest

# Each line runs too, so that the declared results cannot part from the rules that give them.
SCRIPT = """
from pathlib import Path
from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

from opspace import *
from opspace.equations.expression import Expression
from opspace.functions.fun import Value

x, y = coordinates(Triangle())
f, u = Fun(lambda x, y: 2 + x * y, Triangle()), Unknown(Triangle())
bound, matrix = Laplacian.bind(Triangle()), [[1, x], [x, 2]]

assert_type(2 * Dx + Dy, Operator)
assert_type(1 - Dx**2 / 3, Operator)
assert_type(np.float64(2) * Dx, Operator)
assert_type(f * Dx, Operator)
assert_type(f - Dx, Operator)
assert_type(Laplacian + f, Operator)
assert_type(np.hypot * Dx, Operator)
assert_type(Divergence * (matrix * Gradient), Operator)
assert_type(u * Dx, Operator)
assert_type(Dx + u, Operator)
assert_type(2 * bound - bound * bound + 1, BoundOperator)

assert_type(Laplacian * f, Fun)
assert_type(Dirichlet(on=[0, 1]) * f, Fun)
assert_type(Neumann(on=lambda x, y: x == 0) * f, Fun)
assert_type(1 - x * y / 2 + 1j / f, Fun)
assert_type(2**x - abs(-f) ** 2, Fun)
assert_type(f * (lambda x, y: x), Fun)
assert_type(Fun((-y, x), Triangle())[0], Fun)
assert_type(Lagrange(Triangle(), 2).interpolate(f), Fun)

assert_type(Laplacian * u, Expression)
assert_type(Integral * u, Expression)
assert_type(f * u - f, Expression)
assert_type(f - u**2 / (1 + u), Expression)
assert_type(f / u, Expression)
assert_type(u * Dx * u, Expression)
assert_type(-Laplacian * u == 1, Equation)
assert_type(Dt * u == TimeDependent(np.cos) * u, Equation)

assert_type(f(0.1, 0.2), Value)
assert_type(f.integral(), Value)
assert_type(Integral * Dirichlet(on=0) * f, Value)
assert_type((2 * Evaluation((0, 0)) * Dx - Integral) * f, Value)
assert_type(f(np.linspace(0, 1), 0), NDArray[Any])
assert_type(f([0, 2], 0, outside=np.nan), NDArray[Any])
assert_type(f.info, SolveInfo | None)
assert_type(coordinates(Interval()), tuple[Fun])
poisson, zero = -Laplacian * u == 1, Dirichlet * u == 0
assert_type(solve(poisson, zero, degree=4).info.error_estimate, float)
assert_type(factorize(poisson, zero, degree=4).solve(2).info.degree, int)
assert_type(eigs(-Laplacian * u, zero, k=1, degree=4)[1][0].info.method, str)
assert_type(evolve(Dt * u == Laplacian * u, zero, initial=f, times=[1], degree=4)[0].info.residual, float)
problem = Problem(poisson, zero)
assert_type(problem.solve({}, degree=4).info.degree, int)
assert_type(problem.assemble(degree=3).to_fun([1]).info.method, str)
assert_type(Problem(-Laplacian * u, zero).eigs(k=1, degree=4)[1][0].info.method, str)
assert_type(Problem(Dt * u == Laplacian * u, zero).evolve(initial=f, times=[1], degree=4)[0].info.residual, float)
height: float = f(0.1, 0.2)
slope_x, slope_y = (Gradient * f)(0.1, 0.2)


def with_extras(shared: DistributedFun) -> None:
    from matplotlib.axes import Axes

    assert_type(f.plot(f.plot_coefficients()), Axes)
    assert_type(load(Path("f.npz")), Fun)
    assert_type(shared.gather().info, SolveInfo)
    assert_type(shared(0.1, 0.2), Value)


def mistakes(shared: DistributedFun) -> None:
    Fun("x", Triangle())  # type: ignore[arg-type]
    Fun(1, Triangle)  # type: ignore[arg-type]
    Dirichlet(on=0.5)  # type: ignore[arg-type]
    Dx / f  # type: ignore[operator]
    Dx + bound  # type: ignore[operator]
    f.info.degree  # type: ignore[union-attr]
    shared.gather(root=0).norm()  # type: ignore[union-attr]
    a, b = coordinates(Sphere())  # type: ignore[misc]
"""


@pytest.mark.slow
def test_mypy_knows_the_results_and_finds_the_mistakes(tmp_path):
    pytest.importorskip("mypy")
    pytest.importorskip("matplotlib")
    (script := tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", f"--cache-dir={tmp_path}", script]
    result = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_results_are_of_the_declared_types():
    def check(value, kind):
        kinds = get_args(kind) if isinstance(kind, UnionType) else get_origin(kind) or kind
        assert isinstance(value, float if kind is Any else kinds)

    exec(SCRIPT.replace("Any, assert_type", "Any"), {"assert_type": check})
