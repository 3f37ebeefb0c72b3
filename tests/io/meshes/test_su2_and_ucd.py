"""SU2 and UCD files keep their names."""

import pytest
from mesh_texts import SU2, UCD

from opspace import Dirichlet, FormatError, Fun


def measures(mesh):
    inside = {name: Fun({each: each == name for each in mesh.regions}, mesh).integral() for name in mesh.regions}
    return inside, {name: (Dirichlet(on=name) * Fun(1, mesh)).integral() for name in mesh.boundaries}


@pytest.mark.parametrize(
    "text",
    [
        SU2,
        SU2.replace("= ", "=").replace(" ", "\t"),
        SU2.replace("NPOIN= 6", "NPOIN= 6 6 % with those of this partition"),
        SU2 + "NPERIODIC= 1\nPERIODIC_INDEX= 0\n0 0 0\n0 0 0\n0 0 0\nFFD_NBOX= 1\nFFD_TAG= wing\n",
        SU2.replace("NMARK= 2", "NMARK= 3") + "MARKER_TAG= SEND_RECEIVE\nMARKER_ELEMS= 1\nSEND_TO= 1\n1 0 0\n",
    ],
    ids=["plain", "tabs", "two counts", "design boxes", "partition"],
)
def test_su2_markers(read, text):
    mesh = read("a.su2", text)
    assert (mesh.measure, measures(mesh)[1]) == (2, pytest.approx({"inlet": 1, "wall": 2}))


def test_su2_zones_are_regions(read):
    def zone(number, width):
        points = f"NPOIN= 3\n0 0\n0 1\n{width} 0\nNELEM= 1\n5 0 1 2\n"
        return f"IZONE= {number}\nNDIME= 2\n{points}NMARK= 1\nMARKER_TAG= floor\nMARKER_ELEMS= 1\n3 0 2\n"

    inside, outside = measures(read("a.su2", "NZONE= 2\n" + zone(1, -1) + zone(2, 3)))
    assert (inside, outside) == (pytest.approx({"1": 0.5, "2": 1.5}), pytest.approx({"floor": 4}))


@pytest.mark.parametrize("name", ["a.inp", "a.avs", "a.ucd"])
@pytest.mark.parametrize(
    "text",
    [
        UCD,
        UCD.replace("6 3 0 0 0", "6 3 0 1 0") + "1 1\nheat, K\n1 300\n2 310\n3 320\n",
        UCD.replace("6 3 0 0 0", "1\ndata\nstep1 the start\n6 3") + "0 0\n",
        UCD.replace("quad", "QUAD").replace("\n1", "\n  0001"),
    ],
    ids=["plain", "with data", "series", "padded"],
)
def test_ucd_materials(read, name, text):
    inside, outside = measures(read(name, text))
    assert (inside, outside) == (pytest.approx({"0": 1, "2": 1}), pytest.approx({"7": 1}))


def test_a_ucd_pyramid_starts_with_its_tip(read):
    nodes = "50 0 0 3\n10 0 0 0\n20 1 0 0\n30 1 1 0\n40 0 1 0\n"
    assert read("a.inp", f"5 1 0 0 0\n{nodes}1 1 pyr 50 10 20 30 40\n").measure == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.su2", "MESH_FILENAME= a.su2\n", "no SU2 mesh"),
        ("a.su2", SU2.replace("NELEM= 2", "NELEM= 3"), "damaged: it declares 3 of its elements"),
        ("a.su2", SU2[: SU2.index("MARKER_TAG= wall")], "damaged: it declares 2 markers"),
        ("a.su2", SU2.replace("9 0 1 4 3 0", "9 0 1 4"), "damaged: a quad has too few nodes"),
        ("a.su2", SU2.replace("9 0 1 4 3 0", "20005 0 1 4 3 0"), "type 20005, which opspace cannot read"),
        ("a.avs", "junk\n", "no UCD file"),
        ("a.inp", b"\7\0\0\0\6", "binary form of UCD"),
        ("a.inp", UCD.replace("6 3 0", "6 2 0"), "damaged: it declares 6 nodes and 2 cells"),
        ("a.inp", UCD.replace("6 3 0", "6 4 0"), "damaged: it declares 6 nodes and 4 cells"),
        ("a.inp", UCD.replace("line", "tri"), "damaged: a triangle does not have its 3 nodes"),
        ("a.inp", UCD.replace("line", "poly"), "'poly', which opspace cannot read"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(read, name, text, cause):
    with pytest.raises(FormatError, match=cause):
        read(name, text)
