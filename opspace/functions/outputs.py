"""How a `Fun` is drawn and written."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, cast

from ..arguments import as_real
from ..arrays import Array
from ..domains.domain import Domain, shared_domain
from ..errors import InvalidTypeError
from ..io.archive import write_archive
from ..io.files import FilePath
from ..io.pictures.functions import Picture
from ..io.pictures.structure import plot_spectrum
from ..io.records import NoRecord, record_of
from ..io.subdivision import Series
from ..io.vtk import write_vtk
from ..spaces.space import Space
from .info import info_fields

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .fun import Fun


class Outputs:
    """A part of `Fun`."""

    _space: Space
    _coefficients: Array

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        slice: tuple[str, float] | Mapping[str, float] | None = None,
        kind: Literal["contour", "surface", "quiver", "stream"] | None = None,
        deform: "Fun | float | None" = None,
        part: Literal["real", "imag", "abs", "phase"] | None = None,
        colorbar: bool = True,
        **options: Any,
    ) -> "Axes":
        """Draw the function: by default as a curve, as filled contours, or on the surface of a solid.

        Colours show the magnitude of a vector field. They are centred on zero for a function that changes sign.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure. A picture in space needs `projection="3d"`.
        slice : tuple, optional
            For a function on a solid, a plane on which to draw it, such as `("z", 0.25)`.
        kind : {"contour", "surface", "quiver", "stream"}, optional
            Filled contours, the graph as a height, arrows, or streamlines.
        deform : Fun or float, optional
            A vector field that moves every point. A number stands for that multiple of this one.
        part : {"real", "imag", "abs", "phase"}, optional
            What to show of a complex function. By default the real part; a curve has the imaginary one too.
        colorbar : bool, optional
            Whether to add a colour bar.
        **options
            Keywords of matplotlib, such as `cmap`, `vmin`, `vmax`, `norm`, `levels`, `alpha` and `lw`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes on which it was drawn.

        Raises
        ------
        TypeError
            If `ax` is flat where the picture is in space, or the reverse; or `deform` is no vector field.
        ValueError
            If `slice` is not a plane that cuts a solid, or the function has no picture of that `kind`.
        ImportError
            If matplotlib, from the extra "plot", is not installed.
        """
        return picture_of(cast("Fun", self), slice, kind, deform, part).draw(ax, colorbar, options)

    def plot_coefficients(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the size of the terms of each degree, on a logarithmic scale.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        **options
            Further options, which go to matplotlib.

        Returns
        -------
        matplotlib.axes.Axes
            The axes on which it was drawn.

        Raises
        ------
        TypeError
            If `ax` is not flat.
        ImportError
            If matplotlib, from the extra "plot", is not installed.
        """
        return plot_spectrum(self._space.spectrum(self._coefficients), ax, options)

    def to_vtk(self, path: FilePath, name: str = "u", fields: "Mapping[str, Fun] | None" = None) -> None:
        """Write a file for ParaView, with the values at the points of small linear cells.

        Parameters
        ----------
        path : str or os.PathLike
            The file, which must end in .vtu or .vtk.
        name : str, optional
            The name of the field. A complex function gives two, whose names end in `_real` and `_imag`.
        fields : mapping, optional
            More functions on the same domain, by their names.

        Raises
        ------
        ValueError
            If the path has another ending, or a name is empty, repeats or is "cell".
        DomainError
            If the functions are on different domains.
        OSError
            If the file cannot be written.
        ImportError
            If meshio, from the extra "mesh", is not installed.
        """
        if not isinstance(fields, Mapping | None):
            raise InvalidTypeError(f"fields is a dictionary of Funs by their names, not {fields!r:.80}")
        others = fields or {}
        write_vtk(path, list(zip([name, *others], on_shared_cells([self, *others.values()]), strict=True)))

    def save(self, path: FilePath) -> None:
        """Write an .npz file that `load` reads. A function in a user's own space is saved in the default one.

        Parameters
        ----------
        path : str or os.PathLike
            The file. No ending is added.

        Raises
        ------
        OSError
            If the file cannot be written. An older one is then left as it was.
        """
        own = cast("Fun", self)
        try:
            fun, record = own, record_of(self._space)
        except NoRecord:
            fun = own._made(own, own.domain)
            record = record_of(fun.space)
        write_archive(path, record, fun.coefficients, info_fields(own.info) if own.info else None, own._shortfall)

    def _drawn(self) -> "tuple[Fun, Callable[[Array], Array] | None]":
        """The series to sample, and what is then to be made of its values."""
        return cast("Fun", self), None


def picture_of(fun: "Fun", plane: Any = None, kind: Any = None, deform: Any = None, part: Any = None) -> Picture:
    """From the arguments of `plot`."""
    if deform is None or deform is False:
        return Picture.of(on_shared_cells([fun])[0], kind, plane, None, part)
    shift: Any = deform if isinstance(deform, Outputs) else as_real(1 if deform is True else deform, "deform") * fun
    if shift.shape != (fun._drawn()[0].domain.ambient_dim,):
        raise InvalidTypeError("deform needs a vector field; a number will do only if the function is one")
    own, displacement = on_shared_cells([fun, shift])
    return Picture.of(own, kind, plane, displacement, part)


def on_shared_cells(given: Sequence[Any]) -> list[Series]:
    """The series of some Funs, on cells that lie within those of all."""
    for stray in (each for each in given if not isinstance(each, Outputs)):
        raise InvalidTypeError(f"a field must be a Fun, not {stray!r:.80}")
    funs, outers = zip(*(each._drawn() for each in given), strict=True)
    domain: Domain = shared_domain([each.domain for each in funs])
    moved = [each if each.domain == domain else each._made(each, domain, refine=False) for each in funs]
    return [Series(each.space, each.coefficients, outer) for each, outer in zip(moved, outers, strict=True)]
