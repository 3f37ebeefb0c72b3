"""The public interface: what the reference lists, each name with its parameters and an example that runs.

interface.txt records it. A line there may be added, or gain an optional argument, but must otherwise stay.
"""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from multipledispatch import Dispatcher

import opspace as op

REFERENCE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
MEMBERS = {
    name: re.findall(r"\w+", members)
    for name, members in re.findall(r"(?m)^::: opspace\.(\w+)\n(?:    options: \{members: \[(.*)\]\})?", REFERENCE)
}
NEEDS = {"DistributedFun": "petsc4py"}
NOT_CALLED = (
    op.AssembledProblem,
    op.BandedBlockBandedMatrix,
    op.DistributedFun,
    op.Equation,
    op.Factorization,
    op.Operator,
)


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


def documented(name):
    """A public name and its listed members, but for plain attributes, which have no docstring at run time."""
    yield name, (owner := getattr(op, name))
    for member in MEMBERS[name]:
        if callable(thing := getattr(owner, member, None)) or isinstance(thing, property | cached_property):
            yield f"{name}.{member}", thing


def sections(thing):
    """The parts of a docstring in NumPy's style, by their headings."""
    text = inspect.cleandoc(thing.doc) if isinstance(thing, Dispatcher) else inspect.getdoc(thing) or ""
    summary, *parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", text)
    return {"Summary": summary, **dict(zip(parts[::2], parts[1::2], strict=True))}


def omissions(thing):
    parts = sections(thing)
    is_record = inspect.isclass(thing) and dataclasses.is_dataclass(thing)
    entries = "".join(parts.get(title, "") for title in ["Parameters", "Other Parameters", *["Attributes"] * is_record])
    described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^(\S[^:\n]*).*\n +\S", entries)))
    if isinstance(thing, op.Operator):  # its call takes other arguments only to refuse them
        needed = [each.name for each in inspect.signature(thing).parameters.values() if each.default is not each.empty]
    elif (signature(thing) and thing.__init__ is not object.__init__) or inspect.ismethod(thing):
        needed = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters
    else:
        needed = []
    yield from (f"the parameter {each}" for each in needed if each not in ("self", *described))
    if isinstance(thing, Dispatcher):
        yield from (title for title in ("Parameters", "Returns") if title not in parts)
    is_function = inspect.isfunction(thing) or inspect.ismethod(thing)
    if is_function and inspect.signature(thing).return_annotation is not None and not {"Returns", "Yields"} & {*parts}:
        yield "Returns"
    if any(">>>" in text for title, text in parts.items() if title != "Examples"):
        yield "the heading Examples"


@pytest.mark.parametrize("name", op.__all__)
def test_parameters_and_results_are_documented(name):
    assert not [f"{label} lacks {what}" for label, thing in documented(name) for what in omissions(thing)]


@pytest.mark.parametrize("name", [name for name in op.__all__ if MEMBERS[name]])
def test_the_examples_of_the_members(name):
    if name in NEEDS and find_spec(NEEDS[name]) is None:
        pytest.skip(f"it needs {NEEDS[name]}")
    for label, thing in list(documented(name))[1:]:
        example, report = doctest.DocTestParser().get_doctest(inspect.getdoc(thing) or "", {}, label, None, 0), []
        failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append)
        assert not failed, "".join(report)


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
