"""One cycle of GMRES, preconditioned on the right."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, length
from .inner_product import EUCLIDEAN, InnerProduct

_RESTART = 80  # more than the slowest preconditioner needs, so that restarts are rare


def gmres(
    apply: Callable[[Array], Array],
    inverse: Callable[[Array], Array],
    right: Array,
    reduction: float,
    inner: InnerProduct = EUCLIDEAN,
) -> Array:
    """A solution whose residual is smaller by `reduction`, or the best that one cycle finds.

    It keeps the preconditioned vectors, which saves the three further products that SciPy's takes. Those
    matter, since most cycles here have under ten steps.
    """
    if not (size := inner.length(right)):
        return right
    basis, directions = [right / size], list[Array]()
    hessenberg, weights = np.zeros((_RESTART + 1, _RESTART), dtype=complex), np.zeros(0)
    for step in range(min(_RESTART, inner.dimension(len(right)))):
        directions.append(inverse(basis[-1]))
        image = apply(directions[-1])
        for row, vector in enumerate(basis):
            hessenberg[row, step] = overlap = inner.dot(vector, image)
            image = image - overlap * vector
        hessenberg[step + 1, step] = rest = inner.length(image)
        if not np.isfinite(rest):
            return image
        projection, target = hessenberg[: step + 2, : step + 1], np.eye(1, step + 2)[0]
        weights = np.linalg.lstsq(projection if np.iscomplexobj(image) else projection.real, target)[0]
        if not rest or length(projection @ weights - target) <= reduction:
            break
        basis.append(image / rest)
    return np.asarray(size * sum(weight * direction for weight, direction in zip(weights, directions, strict=True)))
