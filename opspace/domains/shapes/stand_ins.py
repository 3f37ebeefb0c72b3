"""Cells for the disk, its slices and the trapezium, which take the problems that their own bases cannot."""

from functools import lru_cache

import numpy as np

from ..domain import Domain
from ..fibred.curved import DiskSlice, Trapezium
from ..triangulation import meshed
from .paths import Edge, Path
from .shape import Shape, of_table
from .table import EdgeTable


class StandIn(Shape):
    """Its edges have the numbers of the facets of the domain that it `meshes`."""

    whole: DiskSlice | Trapezium

    @property
    def meshes(self) -> Domain:
        return self.whole

    def describe_facet(self, facet: int) -> str:
        return self.whole.describe_facet(int(self.facet_labels[facet]))

    def __repr__(self) -> str:
        return repr(self.whole)


@meshed.register((DiskSlice, Trapezium))
@lru_cache(maxsize=16)
def _stand_in(domain: DiskSlice | Trapezium) -> Shape:
    corners = np.array([1, 1j]) @ np.array(domain.coordinates(np.array([1.0, 1, 0, 0]), np.array([0.0, 1, 1, 0])))
    flat = [(2 * end, place) for place, end in enumerate(domain.ends)] + [(3, 2), (1, 3)] * isinstance(
        domain, Trapezium
    )
    edges = [Edge(Path.line(corners[i], corners[(i + 1) % 4]), 0, 1, number=number) for i, number in flat]
    if isinstance(domain, DiskSlice):
        near, far, circle = np.arccos(domain.upper), np.arccos(domain.lower), Path.ellipse(0, 1, 1j)
        spans = {
            (): [(0, 2 * np.pi)],
            (0,): [(near, 2 * np.pi - near)],
            (1,): [(2 * np.pi - far, 2 * np.pi + far)],
            (0, 1): [(near, far), (2 * np.pi - far, 2 * np.pi - near)],
        }[domain.ends]
        edges += [Edge(circle, *span, number=len(domain.ends)) for span in spans]
    shape = of_table(EdgeTable.of(edges), StandIn)
    assert isinstance(shape, StandIn)
    shape.whole = domain
    return shape
