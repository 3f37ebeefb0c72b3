"""The public interface: what the reference lists, each name with an example that runs.

interface.txt records it. A line there may be added, or gain an optional argument, but must otherwise stay.
"""

import doctest
import inspect
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import opspace as op

REFERENCE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
MEMBERS = {
    name: re.findall(r"\w+", members)
    for name, members in re.findall(r"(?m)^::: opspace\.(\w+)\n(?:    options: \{members: \[(.*)\]\})?", REFERENCE)
}
NEEDS = {"DistributedFun": "petsc4py", "MeshWarning": "meshio"}
NOT_CALLED = op.BandedBlockBandedMatrix, op.DistributedFun, op.Equation, op.Factorization, op.Operator


def signature(thing):
    """The arguments without their annotations, for what users call."""
    is_abstract = inspect.isclass(thing) and (inspect.isabstract(thing) or issubclass(thing, BaseException))
    if not (inspect.isfunction(thing) or inspect.isclass(thing)) or is_abstract or thing in NOT_CALLED:
        return ""
    parameters = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name != "self"]))


def interface():
    for name in sorted(MEMBERS):
        yield name + signature(owner := getattr(op, name))
        yield from (f"{name}.{member}{signature(getattr(owner, member, None))}" for member in MEMBERS[name])


def test_the_reference_lists_every_name():
    assert sorted(MEMBERS) == sorted(op.__all__)


def test_nothing_is_changed_unawares():
    assert list(interface()) == Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("name", op.__all__)
def test_the_example_in_the_docstring(name):
    if name in NEEDS and find_spec(NEEDS[name]) is None:
        pytest.skip(f"it needs {NEEDS[name]}")
    thing, report = getattr(op, name), []
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert attempted > 1 and not failed, "".join(report)
    assert all(inspect.getdoc(getattr(thing, member)) for member in MEMBERS[name] if hasattr(thing, member))


TYPED = [
    "Triangle([(0, 0), (2, 0), (0, 0.1)])",
    "Weighted(JacobiTriangle(1, 0.5, 2, domain=Triangle([(0, 0), (2, 0), (0, 1)])), on=[0, 2])",
    "Weighted(JacobiCap(1, domain=SphericalCap(0.25)))",
    "DirichletTetrahedron(0, 1, 1, 0)",
    "Lagrange(Interval(-1, 1), 4)",
    "-Laplacian + 0.123456789 * Dx * (Dy - 2 * Identity) + (1+2j) * Derivative((2, 1))",
    "Neumann(on=[0, 'wall']) - Dirichlet(on=1) * Multiplication({'steel': 2.0})",
    "Divergence * Multiplication([[1.0, 0.5], [0.5, 2.0]]) * Gradient",
    "Evaluation((0.1, 0.2)) * Curl * NormalCross",
    "Dt * Unknown(Disk()) - exp(Unknown(Disk())) == TimeDependent(cos)",
    "(Dx + Integral) * Unknown(Weighted(JacobiInterval(1, 1))) == -2",
]


@pytest.mark.parametrize("text", TYPED)
def test_an_object_prints_as_it_was_typed(text):
    assert repr(eval(text, vars(op) | {"exp": np.exp, "cos": np.cos})) == text


def test_the_others_say_what_they_are():
    mesh = op.Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
    assert repr(op.Fun(1j, mesh.refine())) == "<complex Fun of degree 0 on <Mesh of 4 triangles>>"
    assert repr(op.Polygon(mesh.points)) == "<Polygon of 3 vertices, in 1 triangle>"
    assert repr(op.Integral.bind(op.Sphere())) == "<BoundOperator from SphericalHarmonics() to Numbers>"


def test_extras_are_needed_only_when_used():
    script = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "meshio", "numba", "threadpoolctl"]))
from opspace import *
u = Unknown(Triangle())
solution = solve(-Laplacian * u == 1, Dirichlet * u == 0, degree=150)
assert abs(solution(0.1, 0.2) - 0.01529469708) < 1e-11
solution.plot()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 'pip install ".[plot]"' in result.stderr.splitlines()[-1]
