"""`Free` and `Periodic`, which have a meaning only in the conditions of a problem."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..arguments import as_scalar
from ..domains.cells import Boundary
from ..domains.domain import Domain
from ..domains.selection import Selection, as_selection
from ..domains.triangulation import Polytope
from ..errors import DomainError, InvalidTypeError, InvalidValueError, UnsupportedProblemError
from ..spaces.space import Space
from .arithmetic import SCALARS, Operand, as_operand
from .basic import check_part
from .boundary import BoundaryTrace, RestrictionTo, written_selection
from .operator import Operator, binding, documented


@dataclass(frozen=True, repr=False)
class FreeTrace(Operator):
    """The outward flux of an unknown's own equation."""

    on: Selection = None

    def __call__(self, on: Selection = None, *arguments: Any, **options: Any) -> "FreeTrace":
        """The same on a part of the boundary."""
        check_part(self, on, *arguments, *options)
        return self if on is None else FreeTrace(as_selection(on))

    def __repr__(self) -> str:
        return "Free" if self.on is None else f"Free(on={written_selection(self.on)})"


@dataclass(frozen=True, repr=False)
class OutwardFlux(FreeTrace):
    """`Free` once it is known whose equation it means. Unknowns are named by their serial numbers.

    The sign takes some work to find, so unless it `is_signed` that is left open. The flux has the terms with `Dt` if
    it `is_in_time`.
    """

    unknown: int = 0
    pressures: frozenset[int] = frozenset()
    is_signed: bool = True
    is_in_time: bool = False


@dataclass(frozen=True, repr=False)
class FreeEdge(Operator):
    """`Free` on a plate, where it is not written out: it depends on the other conditions, and holds at corners too."""

    on: Selection = None

    def __repr__(self) -> str:
        return repr(FreeTrace(self.on))


@dataclass(frozen=True, repr=False)
class PeriodicTrace(Operator):
    """Joins two parts of the boundary."""

    first: Selection = None
    second: Selection = None
    phase: complex = 1.0

    def __call__(
        self, first: Selection = None, second: Selection = None, phase: complex = 1, **options: Any
    ) -> "PeriodicTrace":
        """The same for given parts, or with a phase."""
        if options or isinstance(first, Operand) or (first is None) != (second is None) or self != PeriodicTrace():
            raise InvalidTypeError(
                "Periodic takes two parts of the boundary and a phase, as in Periodic('left', 'right') * u == 0"
            )
        if not isinstance(factor := as_operand(phase), SCALARS) or abs(abs(factor) - 1) > 1e-12:
            raise InvalidValueError(f"the phase is a number of modulus one, such as np.exp(1j * k), not {phase!r:.80}")
        return PeriodicTrace(as_selection(first), as_selection(second), as_scalar(factor))

    def parts(self, domain: Domain) -> tuple[Boundary, Boundary]:
        """The first and the second."""
        if self.first is None and domain.ambient_dim > 1:
            raise DomainError(f"on {domain!r}, Periodic needs its two parts, as in Periodic('left', 'right')")
        chosen = (0, 1) if self.first is None else (self.first, self.second)
        first, second = (BoundaryTrace(0, on).boundary(domain) for on in chosen)
        if not isinstance(domain, Polytope):
            raise UnsupportedProblemError(f"Periodic needs an interval, a polygon, a shape or a mesh, not {domain!r}")
        if np.isin(first.facets, second.facets).any():
            raise DomainError(f"the two parts of {self!r} share a facet")
        return first, second

    def __repr__(self) -> str:
        parts = [] if self.first is None else [written_selection(self.first), written_selection(self.second)]
        arguments = ", ".join(parts + [f"phase={self.phase}"] * (self.phase != 1))
        return f"Periodic({arguments})" if arguments else "Periodic"


Free = documented(
    FreeTrace(),
    """The natural condition of an equation as it is written in divergence form: no flux, no traction, or an outflow.

    `Free * u` is the outward flux of u's own equation, with the sign of u's normal derivative: k du/dn for
    `-Divergence * (k * Gradient) * u`, and the traction for `Divergence * stress`. The derivative of a bracket, as in
    `Dx * (v * u)`, counts as a divergence, and the advection `v * Dx * u` does not. The gradient of a scalar in a
    vector's equation, such as a pressure's, counts too. Where some of a vector is fixed, it holds for the rest. On a
    plate it stands for no shear force and no bending moment, as far as other conditions leave those open; data is a
    force where the deflection is free, and otherwise a moment.

    Parameters
    ----------
    on : int or str or callable or list, optional
        As for `Dirichlet`. By default, the whole boundary.

    Raises
    ------
    TypeError
        If it is applied to anything but an unknown.
    UnsupportedProblemError
        If the equation's highest derivatives stand inside a nonlinear term.

    Examples
    --------
    >>> from opspace import Dirichlet, Free, Interval, Laplacian, Unknown, solve
    >>> u = Unknown(Interval())
    >>> print(f"{solve(-4 * Laplacian * u == 0, Dirichlet(on=0) * u == 0, Free(on=1) * u == 2)(1):.6f}")
    0.500000
    """,
)
Periodic = documented(
    PeriodicTrace(),
    """`Periodic(first, second) * u == 0` joins two parts of the boundary, in every derivative that is needed.

    Parameters
    ----------
    first, second : int or str or callable or list, optional
        Two flat parts that are translates of each other, as `on=` takes them. On an interval, by default its ends.
    phase : complex, optional
        u on the second part is this times u on the first. Its modulus must be one.

    Raises
    ------
    DomainError
        When it is used, if the parts are not translates.
    ValueError
        If the phase has another modulus.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Interval, Laplacian, Periodic, Unknown, eigs
    >>> u = Unknown(Interval())
    >>> eigs(-Laplacian * u, Periodic(phase=np.exp(0.5j)) * u == 0, k=1)[0].round(10)
    array([0.25])
    """,
)


@binding.register(FreeTrace, Space)
def _refuse_free(operator: FreeTrace, space: Space) -> NoReturn:
    raise InvalidTypeError("Free has a meaning only in a condition, where it acts directly on an unknown")


@binding.register(FreeEdge, Space)
def _bind_free_edge(operator: FreeEdge, space: Space) -> Operator:
    """This only tells a problem where the condition holds."""
    return BoundaryTrace(0, operator.on)


@binding.register(PeriodicTrace, Space)
def _bind_periodic(operator: PeriodicTrace, space: Space) -> Operator:
    """This only tells a problem where the condition holds."""
    first, second = operator.parts(space.domain)
    return RestrictionTo(Boundary.of_facets(first.parent, np.union1d(first.facets, second.facets)))
