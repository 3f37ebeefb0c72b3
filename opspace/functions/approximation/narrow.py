"""What becomes of a feature that is too narrow for sampling: finer cells, or else a warning."""

from ...domains.triangulation import Polytope
from ...errors import AccuracyWarning, warn
from ...refinement.narrow.cuts import revealed
from ...refinement.narrow.features import Features
from ..fun import Fun


def revealing(hidden: Features | None, domain: Polytope) -> Polytope:
    """The domain, cut until sampling sees some features. It warns of those for which that takes too many cells."""
    if hidden:
        domain, left = revealed(hidden, domain)
        if left:
            warn_of(left, "It needs too many small cells; give it cells of its own, as a region of the domain.")
    return domain


def shows(fun: Fun, hidden: Features | None) -> bool:
    """Whether a series has all the narrow features of the function that it was made from."""
    return not hidden or bool(hidden.are_shown_by(fun).all())


def checked(fun: Fun, hidden: Features | None) -> Fun:
    """A series on cells that had to be kept, with a warning if it lacks a narrow feature of its function."""
    if hidden and not shows(fun, hidden):
        warn_of(hidden)
    return fun


def warn_of(hidden: Features, remedy: str = "It needs smaller cells, which refine=True gives.") -> None:
    """Say where a feature is that the cells are too large for."""
    warn(
        f"a function has a feature near {hidden.place} that is narrower than the gaps between its samples, so the "
        f"result and its error estimate may both miss it. {remedy}",
        AccuracyWarning,
    )
