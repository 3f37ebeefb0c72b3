"""Finding that a field passes through a pole of a nonlinear term, though no point of the grid lies on it.

A solver that stepped across could settle on a solution that only the grid allows: u / (k + u) has some with u < -k.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...operators.operator import Identity
from .nodes import Call, Node, Probe, Program, Value, in_order, leaves_in

_HALVINGS = 30  # towards the zero of a divisor, which leaves it digits enough
_GROWTH = 1e3  # of a quotient, over the last twenty of those. It is a million at a pole, and one for sin(u) / u.


class Poles:
    """Only divisors made of the values of unknowns count, since those are continuous."""

    def __init__(self, outputs: Sequence[Value], leaves: Sequence[Node]) -> None:
        divisors = dict.fromkeys(filter(_is_continuous, map(_divisor_of, in_order(outputs))))
        self._programs = [(Program([each], leaves), Program([each, *outputs], leaves)) for each in divisors]

    def crossed(self, samples: Sequence[Any]) -> bool:
        """Whether any lies between the values that the leaves have on a grid, with a column for each state."""
        for programs in list(self._programs):
            (divisor,) = programs[0](samples)
            if np.iscomplexobj(divisor):
                continue
            for column in np.flatnonzero((divisor.min(axis=0) < 0) & (divisor.max(axis=0) > 0))[:1]:
                rows = [divisor[:, column].argmin(), divisor[:, column].argmax()]
                if _is_pole(programs[1], [np.broadcast_to(each, divisor.shape)[rows, column] for each in samples]):
                    return True
                self._programs.remove(programs)
        return False


def _divisor_of(node: Node) -> Value:
    if not isinstance(node, Call):
        return None
    is_inverse = node.function is np.power and isinstance(node.operands[1], float) and node.operands[1] < 0
    return node.operands[1] if node.function is np.divide else node.operands[0] if is_inverse else None


def _is_continuous(value: Value) -> bool:
    leaves = leaves_in(value)
    return bool(leaves) and all(isinstance(leaf, Probe) and leaf.operator == Identity for leaf in leaves)


def _is_pole(program: Program, ends: Sequence[Any]) -> bool:
    """By bisection between two points, at the first of which the divisor is negative."""
    shares, sizes = np.array([0.0, 1.0]), []
    for _ in range(_HALVINGS):
        shares = np.linspace(shares[0], shares[1], 3)
        divisor, *outputs = program([first + shares * (last - first) for first, last in ends])
        kept = [1, 2] if divisor[1] < 0 else [0, 1]
        sizes.append(sum(np.abs(np.broadcast_to(each, 3))[kept] for each in outputs))
        shares = shares[kept]
    return bool(np.nanmin(sizes[-1]) > _GROWTH * np.nanmin(sizes[-20]))
