"""Searches of the parameter lattice, along the conversion steps that spaces register."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, wraps
from itertools import count, islice
from typing import NamedTuple, TypeVar

from ..spaces.rules import Step, conversion_steps
from ..spaces.simplex.jacobi import JacobiInterval, JacobiTetrahedron, JacobiTriangle, Weighted
from ..spaces.space import Space

Path = tuple[Step, ...]
Position = tuple[float, ...]
Found = TypeVar("Found")

_JACOBI = frozenset([JacobiInterval, JacobiTriangle, JacobiTetrahedron, Weighted])
# How far past the spaces in question a search without one target looks. More would slow every search that fails.
_MARGIN = 2
_MAX_VISITS = 20_000  # a round bound, which ends a search among spaces that give no position


class _Candidate(NamedTuple):
    """An entry of the queue. The fields are in the order in which they are compared."""

    least_length: int  # of a whole path through it
    steps_left: int
    serial: int  # breaks ties, since spaces have no order
    space: Space
    path: Path


def _remembered(search: Callable[[Space, Space], Found]) -> Callable[[Space, Space], Found]:
    """Only among the library's own Jacobi spaces: a user may register other steps, and a mesh is too large to hold."""
    kept = lru_cache(maxsize=1024)(search)

    @wraps(search)
    def either(first: Space, second: Space) -> Found:
        return (kept if type(first) in _JACOBI and type(second) in _JACOBI else search)(first, second)

    return either


@_remembered
def find_path(source: Space, target: Space) -> Path | None:
    """A shortest chain of conversions from `source` to `target`, if there is one."""
    ceiling = _ceiling(source, target) if source.position and not target.position else None
    reached = _explore(
        source, lambda space: _gap(space.position, target.position) if _is_below(space.position, ceiling) else None
    )
    return next((path for space, path in reached if space == target), None)


def nearby(space: Space) -> Iterator[tuple[Space, Path]]:
    """The space itself and then those that it converts to, nearest first."""
    yield space, ()
    ceiling = space.position and _ceiling(space)
    yield from islice(_explore(space, lambda other: 0 if _is_below(other.position, ceiling) else None), 1, None)


def meeting_point(spaces: Sequence[Space]) -> Space | None:
    """The lowest space to which all of these convert, if there is one."""
    meeting: Space | None = spaces[0]
    for space in dict.fromkeys(spaces):
        meeting = meeting and _meet(meeting, space)
    return meeting


@_remembered
def _meet(first: Space, second: Space) -> Space | None:
    if first == second:
        return first
    floor, ceiling = None, _ceiling(first, second) if first.position or second.position else None
    if first.position and second.position and len(first.position) == len(second.position):
        floor = tuple(map(max, first.position, second.position))
        if _gap(first.position, floor) is None or _gap(second.position, floor) is None:
            return None

    def steps_left(space: Space) -> int | None:
        if not _is_below(space.position, ceiling):
            return None
        return _gap(space.position, space.position and floor and tuple(map(max, space.position, floor)))

    return next((space for space, _ in _explore(first, steps_left) if find_path(second, space) is not None), None)


def _explore(start: Space, steps_left: Callable[[Space], int | None]) -> Iterator[tuple[Space, Path]]:
    """A* search. `steps_left` is a lower bound on the way to the goal, or None where there is no way."""
    ties = count()
    seen: set[Space] = set()
    queue: list[_Candidate] = []

    def push(space: Space, path: Path) -> None:
        left = steps_left(space)
        if left is not None and space not in seen:
            # Among equals the one nearer the goal goes first, or the whole box between them is visited.
            heapq.heappush(queue, _Candidate(len(path) + left, left, next(ties), space, path))

    push(start, ())
    while queue and len(seen) < _MAX_VISITS:
        *_, space, path = heapq.heappop(queue)
        if space not in seen:
            seen.add(space)
            yield space, path
            for step in conversion_steps(space):
                push(step.target, (*path, step))


def _ceiling(*spaces: Space) -> Position | None:
    """How far up a search among these need look. One with no position counts as the first that it converts to."""
    reached = ((other.position for other, _ in _explore(space, lambda _: 0)) for space in spaces)
    places = [place for positions in reached if (place := next(filter(None, positions), None))]
    if len(set(map(len, places))) != 1:
        return None
    return tuple(max(0, *entries) + _MARGIN for entries in zip(*places, strict=True))


def _gap(source: Position | None, target: Position | None) -> int | None:
    """The number of unit steps up from one position to another: 0 if unknown, and None if impossible."""
    if source is None or target is None or len(source) != len(target):
        return 0
    gaps = [end - start for start, end in zip(source, target, strict=True)]
    return round(sum(gaps)) if all(gap > -0.5 and abs(gap - round(gap)) < 1e-12 for gap in gaps) else None


def _is_below(position: Position | None, ceiling: Position | None) -> bool:
    return position is None or ceiling is None or all(a <= b for a, b in zip(position, ceiling, strict=False))
