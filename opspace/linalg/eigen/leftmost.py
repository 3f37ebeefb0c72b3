"""The eigenvalues of least real part of any square pencil A x = lambda M x, with a check that none lies further left.

Shifted Arnoldi iterations find values in discs. Let the line Re lambda = r pass through the last one that is wanted.
For a pole s on its left, and the mirror image z of that pole, Cayley's transform

    C = (A - s M)^-1 (A - z M)    multiplies a mode by    (lambda - z) / (lambda - s),

whose modulus is below one just where Re lambda > r. So if such transforms shrink a random vector to nothing, once the
known modes are projected out, no other value lies left of the line. If they do not, what is left of the vector shows
where to put the next disc. For the transform, see Meerbergen, Spence and Roose, Shift-invert and Cayley transforms for
detection of rightmost eigenvalues of nonsymmetric matrices (1994). The poles are chosen as in the ADI iteration.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ..direct.factorise import Inverse
from ..inner_product import InnerProduct
from .block_krylov import Window

# Two random vectors both have less than this of a given mode about once in a million times.
_PROBES, _VANISHED = 2, 1e-3
# Poles this far apart, each applied so often, shrink every mode of a real value between them by 1e-5.
_SPACING, _STEPS = 30, 16
_GROWN = 1e4  # a mode on the left has then outgrown all the others
_ON_THE_LINE = 1e-3  # of its height. A value so near the line neither grows nor shrinks, so it gets a disc.
_REACH = 1e12  # times the size of the known values; rounding cannot tell a larger value from an infinite one
_MOST_DISCS, _MOST_POLES = 8, 30  # beside the real poles; round bounds, so that a hopeless case ends
_TIED = 1e-9  # real parts this close, relative to the modulus, may differ by rounding alone


class Shiftable(Protocol):
    """A pencil, on one process or on many. `largest` is a rough bound on the modulus of its finite values."""

    @property
    def mass(self) -> Any: ...
    @property
    def inner(self) -> InnerProduct: ...
    @property
    def largest(self) -> float: ...

    def inverse(self, shift: complex) -> Inverse:
        """The inverse of A - shift M."""

    def window(self, near: complex, count: int) -> Window:
        """`count` eigenpairs near a point; or fewer, if they stand far from all the others."""


def unsure_of_lowest(reason: str) -> ConvergenceError:
    """The error where the lowest values cannot be told."""
    return ConvergenceError(
        f"cannot make sure which eigenvalues have the lowest real part: {reason}. Give sigma, to find those nearest "
        "to it; sigma=0 finds the smallest in modulus."
    )


def by_real_part(values: Array) -> Array:
    """The order of some values from the left. Ties go to the smaller modulus, and then to the lower imaginary part."""
    return np.argsort(values.real + _TIED * (np.abs(values) + values.imag / 100), kind="stable")


def leftmost(pencil: Shiftable, count: int, guesses: Sequence[complex]) -> tuple[Array, Array]:
    """The `count` values of least real part, and their vectors. The first discs cover the `guesses`."""
    windows = list[Window]()
    for guess in guesses:
        if not _covered(np.array(guess), windows):
            windows.append(_less_known(pencil.window(guess, count + 2), windows))
    for _ in range(_MOST_DISCS):
        values, vectors = np.concatenate([each.values for each in windows]), np.hstack([w.vectors for w in windows])
        if len(chosen := by_real_part(values)[:count]) < count:
            windows.append(_less_known(pencil.window(windows[-1].shift + windows[-1].radius, count + 2), windows))
            continue
        line, radius = values[chosen].real.max(), min(each.radius for each in windows)
        reach = min(pencil.largest + abs(line), _REACH * radius)
        if (missed := _Filter(pencil, vectors, line, reach).missed(radius)) is None:
            return values[chosen], vectors[:, chosen]
        windows.append(_less_known(pencil.window(missed, count + 2), windows))
    raise unsure_of_lowest(f"{_MOST_DISCS} searches did not find all those at the left end")


def _covered(values: Array, windows: Sequence[Window]) -> Array:
    return np.asarray(np.any([np.abs(values - each.shift) < each.radius for each in windows], axis=0))


def _less_known(window: Window, earlier: Sequence[Window]) -> Window:
    is_new = np.broadcast_to(~_covered(window.values, earlier), len(window.values))
    return window._replace(values=window.values[is_new], vectors=window.vectors[:, is_new])


class _Filter:
    """Random vectors, less the `known` modes, under transforms that damp all that lies right of a `line`."""

    def __init__(self, pencil: Shiftable, known: Array, line: float, reach: float) -> None:
        self._pencil, self._inner, self._line, self._reach = pencil, pencil.inner, line, reach
        self._known, self._far = self._inner.orthonormal(known), pencil.inverse(line - reach)
        self._probes = self._finite(self._inner.random(len(known), _PROBES, seed=known.shape[1]))
        self._least = self._inner.length(self._probes)

    def missed(self, nearest: float) -> complex | None:
        """Roughly a value that is not known, and not right of the line; None if there is none.

        The real poles come as near to the line as `nearest`.
        """
        count = max(int(np.log(self._reach / nearest) / np.log(_SPACING)), 0) + 2
        for distance in np.geomspace(self._reach, min(nearest, self._reach) / 2, count):
            value, has_grown = self._damp(pole := self._line - distance)
            if has_grown:
                return value
        for _ in range(_MOST_POLES):
            self._probes = self._finite(self._probes)
            if self._inner.length(self._probes) < _VANISHED:
                return None
            # A value is known to about a tenth of its distance from the last pole.
            distance = max(abs(value.real - self._line), 0.1 * abs(value - pole))
            if distance < _ON_THE_LINE * (abs(value.imag) + nearest):
                return value
            pole = complex(self._line - distance, value.imag * (abs(value.imag) > 0.1 * distance))
            value, has_grown = self._damp(pole if pole.imag else pole.real)
            if has_grown:
                return value
        raise unsure_of_lowest(f"too many have real parts near {self._line:.6g}")

    def _damp(self, pole: complex) -> tuple[complex, bool]:
        """Apply the transform of a pole. The result is the value that dominates, and whether it has grown."""
        mirror, iterates = 2 * self._line - np.conj(pole), [self._probes]
        for iterate in self._iterates(pole, mirror):
            iterates = [*iterates[-4:], iterate]
            if has_grown := (size := self._inner.length(iterate)) > max(_GROWN * self._least, _VANISHED):
                break
        self._probes, self._least = iterates[-1], min(self._least, size)
        factor = self._dominant(np.hstack(iterates[:-1]), np.hstack(iterates[1:]))
        return complex((mirror - factor * pole) / (1 - factor)), has_grown

    def _iterates(self, pole: complex, mirror: complex) -> Iterator[Array]:
        inverse = self._far if pole == self._line - self._reach else self._pencil.inverse(pole)
        probes = self._probes
        for _ in range(_STEPS):
            yield (probes := self._deflated(probes + (pole - mirror) * inverse(self._pencil.mass @ probes)))

    def _dominant(self, before: Array, after: Array) -> complex:
        """Of Ritz's values for the map from one block to the other, the one with most of the latest probes."""
        basis = self._inner.orthonormal(before)
        left, sizes, right = np.linalg.svd(self._inner.dot(basis, before))
        rank = np.count_nonzero(sizes > 1e-7 * sizes[0])
        basis, images = basis @ left[:, :rank], after @ (right[:rank].conj().T / sizes[:rank])
        factors, vectors = np.linalg.eig(self._inner.dot(basis, images))
        shares = np.linalg.lstsq(vectors, self._inner.dot(basis, after[:, -_PROBES:]))[0]
        return complex(factors[np.abs(shares).max(axis=1).argmax()])

    def _finite(self, probes: Array) -> Array:
        """Without the modes of infinite values, which a singular mass has. A pressure's take two steps."""
        for _ in range(2):
            probes = self._deflated(self._reach * self._far(self._pencil.mass @ probes))
        return probes

    def _deflated(self, probes: Array) -> Array:
        for _ in range(2):  # one pass leaves the rounding of what it removes
            probes = probes - self._known @ self._inner.dot(self._known, probes)
        return probes
