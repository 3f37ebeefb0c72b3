"""What `evolve` gives."""

from collections.abc import Iterable, Sequence
from numbers import Number
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import as_array, as_count, as_real
from ...arrays import read_only
from ...errors import InvalidIndexError, InvalidValueError
from ...functions.outputs import on_shared_cells, picture_of
from ...io.files import FilePath
from ...io.pictures.functions import animation
from ...io.vtk import write_time_series
from ..distributed.fun import when_gathered

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

State = TypeVar("State")


class Trajectory(list[State]):
    """A list of solutions, which knows their times. One of what is derived from them can be made too.

    Parameters
    ----------
    states : iterable
        For each time a Fun, or a tuple of those.
    times : array_like
        The times, which are kept as `times`.

    Raises
    ------
    ValueError
        If there is not one time for each state.

    Examples
    --------
    >>> from opspace import Dt, Interval, Trajectory, Unknown, evolve
    >>> u = Unknown(Interval())
    >>> run = evolve(Dt * u == -u, initial=1, times=[0, 1], degree=2)
    >>> Trajectory([state**2 for state in run], run.times).times
    array([0., 1.])
    """

    def __init__(self, states: Iterable[State], times: ArrayLike) -> None:
        super().__init__(states)
        self.times = read_only(np.array(as_array(times, "times", real=True), dtype=float))
        self._fields()

    def to_vtk(self, path: FilePath, name: str | Sequence[str] = "u") -> None:
        """Write a time series for ParaView: a .pvd file, and beside it a .vtu file for each time.

        Parameters
        ----------
        path : str or os.PathLike
            The file, which must end in .pvd.
        name : str or sequence of str, optional
            The name of each field. For a system, one name is followed by 0, 1, ...

        Raises
        ------
        ValueError
            If the path has another ending, or there is not one name for each field.
        OSError
            If a file cannot be written.
        ImportError
            If meshio, from the extra "mesh", is not installed.
        """
        states = self._functions()
        count = len(states[0])
        names = [name + str(i) * (count > 1) for i in range(count)] if isinstance(name, str) else name
        if not isinstance(names, Sequence) or len(names) != count:
            raise InvalidValueError(f"there must be a name for each of {count} field(s), not {name!r:.80}")

        def write(states: Sequence[Sequence[Any]]) -> None:
            write_time_series(path, self.times, [[*zip(names, on_shared_cells(each), strict=True)] for each in states])

        when_gathered(states, write)

    def animate(
        self, ax: "Axes | None" = None, *, field: int = 0, interval: float = 80, **options: Any
    ) -> "FuncAnimation":
        """Draw each state in turn, with one scale for all.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        field : int, optional
            For a system, the place of the unknown to show.
        interval : float, optional
            The milliseconds between frames.
        **options
            Those of `Fun.plot`.

        Returns
        -------
        matplotlib.animation.FuncAnimation
            A notebook plays it, and so does `plt.show()` while it is kept. Its `save` writes a film.

        Raises
        ------
        IndexError
            If there is no such field.
        ImportError
            If matplotlib, from the extra "plot", is not installed.
        """
        states, chosen = self._functions(), [options.pop(name, None) for name in ("slice", "kind", "deform", "part")]
        if as_count(field, "field") >= len(states[0]):
            raise InvalidIndexError(f"there is no field {field}: each state has {len(states[0])}")
        on_shared_cells(states[0])
        pictures, titles = [picture_of(each[field], *chosen) for each in states], [f"t = {t:g}" for t in self.times]
        return animation(pictures, titles, ax, as_real(interval, "interval"), options.pop("colorbar", True), options)

    def _fields(self) -> list[tuple[Any, ...]]:
        if self.times.shape != (len(self),) or not self:
            raise InvalidValueError(f"there are {len(self)} states, but the times have shape {self.times.shape}")
        return [each if isinstance(each, tuple) else (each,) for each in self]

    def _functions(self) -> list[tuple[Any, ...]]:
        """The fields of each state, without its numbers."""
        states = [tuple(each for each in state if not isinstance(each, Number)) for state in self._fields()]
        if not states[0]:
            raise InvalidValueError("the states are numbers alone, so there is no field to show")
        return states
