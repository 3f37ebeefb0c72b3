"""Abaqus input files."""

import numpy as np
import pytest
from mesh_formats import CELLS, POINTS

from opspace import Dirichlet, FormatError, Fun, Mesh, MeshWarning

NODES = "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n"
ELEMENTS = "*ELEMENT,TYPE=CPS3\n1,1,2,3\n2,1,3,4\n"
CUBE = NODES + "5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1\n"


def regions(mesh):
    return {name: cells.tolist() for name, cells in mesh.regions.items()}


def assembly(*placings, rest=""):
    instances = "".join(f"*Instance, name=P-{n}, part=P\n{own}*End Instance\n" for n, own in enumerate(placings, 1))
    return f"*Part, name=P\n{NODES}{ELEMENTS}*Elset, elset=low\n1\n*End Part\n*Assembly\n{instances}{rest}*End Assembly"


@pytest.mark.parametrize(
    "text",
    [
        NODES + ELEMENTS.replace("\n2,", "\n** the second half\n\n2,"),
        NODES.replace("\n1,", "\n** label, x, y\n1,") + ELEMENTS,
        NODES.replace("\n3,", "\n*NODE, NSET=top\n3,") + ELEMENTS,
        ELEMENTS + NODES + "*NODE OUTPUT\nU\n*ELEMENT OUTPUT\nS\n",
        "*Node\n1\n2, 1.D0\n3, 1., 1.,\n4, , 1.\n* Element, \n type = cpe3t\n1, 1,\n2, 3\n2, 1, 3, 4,\n",
        NODES + ELEMENTS + "*ELEMENT,TYPE=MASS\n3,1\n",
    ],
    ids=["comment in elements", "comment in nodes", "two blocks", "other order", "loose syntax", "point mass"],
)
def test_the_square(read, text):
    assert read("a.inp", text) == Mesh(POINTS, CELLS)


def test_included_files(read, tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "nodes.txt").write_text(NODES.removeprefix("*NODE\n"))
    (tmp_path / "mesh" / "All of it.txt").write_text(f"*NODE,INPUT=mesh/nodes.txt\n{ELEMENTS}*ELSET,ELSET=steel\n1")
    assert regions(read("a.inp", '*INCLUDE, INPUT="mesh\\All of it.txt"\n')) == {"steel": [0]}
    with pytest.raises(FormatError, match="includes itself"):
        read("b.inp", "*INCLUDE,INPUT=b.inp")
    with pytest.raises(FileNotFoundError, match=r"absent\.inp"):
        read("c.inp", "*INCLUDE,INPUT=absent.inp")


@pytest.mark.parametrize(
    ("nodes", "points"),
    [
        ("*NODE,SYSTEM=C\n1,1,0\n2,2,0\n3,2,90\n4,1,90\n", [(1, 0), (2, 0), (0, 2), (0, 1)]),
        ("*NODE,SYSTEM=S\n1,1,0,0\n2,2,0,0\n3,2,90,0\n4,1,90,0\n", [(1, 0), (2, 0), (0, 2), (0, 1)]),
        ("*SYSTEM\n5,0,0,5,2,0\n" + NODES, [(5, 0), (5, 1), (4, 1), (4, 0)]),
    ],
)
def test_systems_of_coordinates(read, nodes, points):
    assert read("a.inp", nodes + ELEMENTS).points == pytest.approx(np.array(points), abs=1e-15)


def test_sets(read):
    sets = (
        '*ELSET,ELSET=HeatGenerated\n2,\n*ELSET,ELSET="a, b",GENERATE\n1,999999999,2\n*ELSET,ELSET=all\nheatgenerated,1'
    )
    assert regions(read("a.inp", NODES + ELEMENTS + sets)) == {"HeatGenerated": [1], "a, b": [0], "all": [0, 1]}


def test_a_set_answers_to_each_of_its_spellings(read):
    mesh = read("a.inp", NODES + "*ELEMENT,TYPE=CPS3,ELSET=Steel\n1,1,2,3\n*ELEMENT,TYPE=CPS3,ELSET=STEEL\n2,1,3,4")
    assert regions(mesh) == {"Steel": [0, 1], "STEEL": [0, 1]}
    assert Fun({"Steel": 3, "STEEL": 3}, mesh).integral() == pytest.approx(3)


@pytest.mark.parametrize(
    ("element", "centres"),
    [
        ("CPS3\n1,1,2,3", [(1 / 2, 0), (1, 1 / 2), (1 / 2, 1 / 2)]),
        ("CPS4\n1,1,2,3,4", [(1 / 2, 0), (1, 1 / 2), (1 / 2, 1), (0, 1 / 2)]),
        ("C3D4\n1,1,2,4,5", np.array([(1, 1, 0), (1, 0, 1), (1, 1, 1), (0, 1, 1)]) / 3),
        ("C3D6\n1,1,2,4,5,6,8", np.array([(2, 2, 0), (2, 2, 6), (3, 0, 3), (3, 3, 3), (0, 3, 3)]) / 6),
        ("C3D8R\n1,1,2,3,4,5,6,7,8", np.array([(1, 1, 0), (1, 1, 2), (1, 0, 1), (2, 1, 1), (1, 2, 1), (0, 1, 1)]) / 2),
    ],
)
def test_the_faces_of_each_element(read, element, centres):
    surfaces = "".join(f"*SURFACE,NAME=S{n}\nall,S{n}\n" for n in range(1, len(centres) + 1))
    mesh = read("a.inp", f"{CUBE}*ELEMENT,ELSET=all,TYPE={element}\n{surfaces}")
    for n, centre in enumerate(centres, 1):
        assert mesh.points[np.unique(mesh.boundaries[f"S{n}"])].mean(axis=0) == pytest.approx(centre)


def test_a_surface_with_no_faces_is_the_free_one(read):
    assert len(read("a.inp", NODES + ELEMENTS + "*SURFACE,NAME=skin\n1,\n").boundaries["skin"]) == 2


@pytest.mark.parametrize("line", ["1,5,2", "1,2,5"])
def test_lines_of_second_order_name_the_boundary(read, line):
    mesh = read("a.inp", f"{NODES}5,0.5,0\n{ELEMENTS}*ELEMENT,TYPE=T3D3,ELSET=inlet\n3,{line}\n")
    assert mesh.boundaries["inlet"].tolist() == [[0, 1]]


def test_an_instance_is_moved_and_then_turned(read):
    mesh = read("a.inp", assembly("10,0,0\n10,0,0,10,0,1,90\n"))
    assert mesh.points.tolist() == [[10, 0], [10, 1], [9, 1], [9, 0]]
    assert regions(mesh) == {"low": [0]}


def test_instances_that_touch_are_joined_with_a_warning(read):
    rest = (
        "*Elset, elset=_end, internal, instance=P-2\n1\n*Surface, name=end\n_end, S2\n*Elset, elset=x\nP-1.low, P-2.2\n"
    )
    with pytest.warns(MeshWarning, match="2 doubled nodes"):
        mesh = read("a.inp", assembly("10,0,0\n", "11,0,0\n", rest=rest))
    assert mesh.measure == 2
    assert (Dirichlet(on="end") * Fun(lambda x, y: x, mesh)).integral() == pytest.approx(12)
    assert regions(mesh).items() >= {"low": [0, 2], "P-2.low": [2], "P-1": [0, 1], "x": [0, 3]}.items()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NODES + "*NGEN\n1,4\n" + ELEMENTS, r"\*NGEN"),
        (NODES + ELEMENTS + "*ELGEN\n1,2\n", r"\*ELGEN"),
        (NODES + ELEMENTS + "*ELEMENT,TYPE=U1\n3,1,2,4\n", "type 'U1'"),
        (NODES.replace("2,1,0", "2,<width>,0") + ELEMENTS, r"\*PARAMETER"),
    ],
    ids=["nodes", "elements", "type", "parameter"],
)
def test_what_bears_on_the_geometry_is_refused_by_name(read, text, cause):
    with pytest.raises(FormatError, match=f"{cause}.*cannot read"):
        read("a.inp", text)
