"""Files written from the specification of each format: single cells, and a square of two triangles in two regions."""

import base64
import struct
import zlib

import numpy as np
from mesh_exodus import exodus

POINTS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], dtype=float)
CELLS = np.array([(0, 1, 2), (0, 2, 3)])


def lines(*columns):
    return "".join(" ".join(f"{value:g}" for value in row) + "\n" for row in np.column_stack(columns))


def exact(points):
    return "".join(" ".join(map(repr, point)) + "\n" for point in np.asarray(points).tolist())


def numbers(order, first=1):
    return " ".join(str(first + int(each)) for each in order)


def table(points):
    return "".join(f"{i} {' '.join(map(repr, point))}\n" for i, point in enumerate(np.asarray(points).tolist(), 1))


def msh(points, *elements):
    points = np.pad(points, ((0, 0), (0, 3 - len(points[0]))))
    rows = "".join(f"{i} {code} 2 7 1 {numbers(nodes)}\n" for i, (code, nodes) in enumerate(elements, 1))
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n{table(points)}$EndNodes\n"
        f"$Elements\n{len(elements)}\n{rows}$EndElements\n"
    )


def inp(points, kind):
    return f"*Node\n{table(points)}*Element, type={kind}\n1 {numbers(range(len(points)))}\n".replace(" ", ", ")


def vtk(points, code):
    return (
        f"# vtk DataFile Version 3.0\nt\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(points)} double\n{exact(points)}"
        f"CELLS 1 {len(points) + 1}\n{len(points)} {numbers(range(len(points)), 0)}\nCELL_TYPES 1\n{code}\n"
    )


def xdmf_cell(points, kind):
    return (
        f'<Xdmf><Domain><Grid><Geometry><DataItem>{exact(points)}</DataItem></Geometry><Topology Type="{kind}">'
        f"<DataItem>{numbers(range(len(points)), 0)}</DataItem></Topology></Grid></Domain></Xdmf>"
    )


def medit(points, kind):
    vertices = exact(np.column_stack([points, np.zeros(len(points))]))
    return f"Dimension 3 Vertices {len(points)}\n{vertices}{kind} 1\n{numbers(range(len(points)))} 1\n"


def gmsh(version, nodes, elements, before=b"", order=None):
    mark = b"" if order is None else struct.pack(order + "i", 1) + b"\n"
    parts = [f"$MeshFormat\n{version} {int(bool(order))} 8\n", mark, "$EndMeshFormat\n", before, "$Nodes\n", nodes]
    parts += ["\n$EndNodes\n$Elements\n", elements, "\n$EndElements\n"]
    return b"".join(part.encode() if isinstance(part, str) else part for part in parts)


def binary_gmsh2(order):
    nodes = b"".join(struct.pack(order + "i3d", i + 1, *point) for i, point in enumerate(POINTS))
    elements = struct.pack(order + "18i", 2, 1, 2, 1, 1, 9, 1, 2, 3, 2, 1, 2, 2, 2, 9, 1, 3, 4)
    return gmsh("2.2", b"4\n" + nodes, b"2\n" + elements, order=order)


def binary_gmsh4():
    surfaces = b"".join(struct.pack("<i6dQiQ", tag, *[0] * 6, 1, tag, 0) for tag in (1, 2))
    entities = b"$Entities\n" + struct.pack("<4Q", 0, 0, 2, 0) + surfaces + b"\n$EndEntities\n"
    nodes = struct.pack("<4Q3i5Q", 1, 4, 1, 4, 2, 1, 0, 4, 1, 2, 3, 4) + POINTS.astype("<f8").tobytes()
    blocks = b"".join(struct.pack("<3i5Q", 2, n + 1, 2, 1, n + 1, *(cell + 1)) for n, cell in enumerate(CELLS))
    return gmsh("4.1", nodes, struct.pack("<4Q", 2, 2, 1, 2) + blocks, entities, "<")


def legacy_vtk(form, version, integer="int", size=4):
    def data(values, kind):
        return lines(np.ravel(values)).encode() if form == "ASCII" else np.asarray(values, kind).tobytes() + b"\n"

    cells = [b"CELLS 2 8\n", data(np.insert(CELLS, 0, 3, axis=1), ">i4")]
    if version == "5.1":
        cells = [b"CELLS 3 6\nOFFSETS vtktypeint64\n", data([0, 3, 6], ">i8")]
        cells += [b"CONNECTIVITY vtktypeint64\n", data(CELLS, ">i8")]
    parts = [f"# vtk DataFile Version {version}\n\n{form}\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 double\n".encode()]
    parts += [data(POINTS, ">f8"), b"METADATA\nINFORMATION 0\n\n", *cells, b"CELL_TYPES 2\n", data([5, 5], ">i4")]
    parts += [f"CELL_DATA 2\nSCALARS mat_id {integer}\nLOOKUP_TABLE default\n".encode(), data([1, 2], f">i{size}")]
    return b"".join([*parts, b"POINT_DATA 4\nVECTORS v float\n", data(POINTS, ">f4")])


def vtu(pieces=((0, 1),), form="ascii", is_packed=False):
    appended = bytearray()

    def array(name, values, kind, width=1):
        raw = np.asarray(values, {"Float64": "<f8", "Int32": "<i4"}[kind]).tobytes()
        body = zlib.compress(raw) if is_packed else raw
        head = struct.pack("<4I", 1, len(raw), len(raw), len(body)) if is_packed else struct.pack("<I", len(raw))
        texts = {"ascii": lines(np.ravel(values)), "binary": (base64.b64encode(head) + base64.b64encode(body)).decode()}
        start = f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{width}" offset="{len(appended)}" '
        appended.extend(head + body)
        return f'{start}format="{form}">\n{texts.get(form, "")}\n</DataArray>\n'

    compressor = 'compressor="vtkZLibDataCompressor"' * is_packed
    text = f'<VTKFile type="UnstructuredGrid" {compressor}><UnstructuredGrid>\n'
    for own in map(list, pieces):
        used, nodes = np.unique(CELLS[own], return_inverse=True)
        text += f'<Piece NumberOfPoints="{len(used)}" NumberOfCells="{len(own)}">\n'
        text += (
            f"<Points>{array('p', POINTS[used], 'Float64', 3)}</Points><Cells>{array('connectivity', nodes, 'Int32')}"
        )
        text += array("offsets", 3 + 3 * np.arange(len(own)), "Int32") + array("types", [5] * len(own), "Int32")
        text += f"</Cells><CellData>{array('MaterialIDs', np.add(own, 1), 'Int32')}</CellData></Piece>\n"
    tail = b'<AppendedData encoding="raw">_' + appended + b"</AppendedData>" if form == "appended" else b""
    return f"{text}</UnstructuredGrid>".encode() + tail + b"</VTKFile>\n"


def xdmf(topology, geometry=None):
    geometry = geometry or f'<DataItem Dimensions="4 3">\n{lines(POINTS)}</DataItem>'
    return f"""<?xml version="1.0"?>
<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh">{topology}<Geometry GeometryType="XYZ">{geometry}</Geometry>
<Attribute Name="subdomains" Center="Cell"><DataItem Dimensions="2" NumberType="Int"> 1 2 </DataItem></Attribute>
</Grid>
</Domain></Xdmf>
"""


def topology(kind, count, numbers):
    item = f'<DataItem Dimensions="{len(numbers.split())}" NumberType="Int"> {numbers} </DataItem>'
    return f'<Topology TopologyType="{kind}" NumberOfElements="{count}">{item}</Topology>'


def netgen(segments, names=""):
    return f"""mesh3d
dimension
2
# surfnr bcnr domin domout np p1 p2 p3
surfaceelements
2
2 1 0 0 3 1 2 3
2 2 0 0 3 1 3 4
volumeelements
0
{segments}
points
4
{lines(POINTS)}{names}
endmesh
"""


_NUMBERED = lines(np.arange(1, 5), POINTS)
_BLOCKS = "2 2 1 2\n2 1 2 1\n1 1 2 3\n2 2 2 1\n2 1 3 4"
_BOX = "0 0 0 1 1 0"
_ENTITIES = f"$Entities\n0 0 2 0\n1 {_BOX} 1 1 0\n2 {_BOX} 1 2 0\n$EndEntities\n"
_PARTITIONED = f"""$Entities\n0 0 2 0\n7 {_BOX} 1 1 0\n8 {_BOX} 1 2 0\n$EndEntities
$PartitionedEntities\n2\n0\n0 0 2 0\n1 2 7 1 1 {_BOX} 1 1 0\n2 2 8 1 2 {_BOX} 1 2 0\n$EndPartitionedEntities\n"""
_MEDIT = f"MeshVersionFormatted 2\nDimension\n3\n# a comment\nVertices 4\n{lines(POINTS, np.zeros(4))}"

SQUARES = {
    "version 1.msh": f"$NOD\n4\n{_NUMBERED}$ENDNOD\n$ELM\n2\n1 2 1 9 3 1 2 3\n2 2 2 9 3 1 3 4\n$ENDELM\n",
    "little-endian.msh": binary_gmsh2("<"),
    "big-endian.msh": binary_gmsh2(">"),
    "binary 4.msh": binary_gmsh4(),
    "version 4.0.msh": gmsh("4", f"1 4\n1 2 0 4\n{_NUMBERED}", "2 2\n1 2 2 1\n1 1 2 3\n2 2 2 1\n2 1 3 4", _ENTITIES),
    "parametric.msh": gmsh("4.1", f"1 4 1 4\n2 1 1 4\n1 2 3 4\n{lines(POINTS, POINTS[:, :2])}", _BLOCKS, _ENTITIES),
    "partitioned.msh": gmsh("4.1", f"1 4 1 4\n2 1 0 4\n1 2 3 4\n{lines(POINTS)}", _BLOCKS, _PARTITIONED),
    "converted.msh": gmsh("2.2", f"4\n{_NUMBERED}", "2\n1 2 0 1 2 3\n2 2 0 1 3 4")
    + b'$ElementData\n1\n"medit:ref"\n1\n0\n3\n0\n1\n2\n1 1\n2 2\n$EndElementData\n',
    "no end.mesh": _MEDIT + "Corners 1 1\nTriangles\n2\n1 2 3 1\n1 3 4 2\n",
    "text.vtk": legacy_vtk("ASCII", "2.0"),
    "binary.vtk": legacy_vtk("BINARY", "5.1"),
    "long on unix.vtk": legacy_vtk("BINARY", "4.2", "long", 8),
    "long on windows.vtk": legacy_vtk("BINARY", "4.2", "long", 4),
    "polygons.vtk": f"# vtk DataFile Version 3.0\nt\nASCII\nDATASET POLYDATA\nPOINTS 4 float\n{lines(POINTS)}"
    "POLYGONS 1 4\n3 0 1 2\nTRIANGLE_STRIPS 1 4\n3 0 2 3\nCELL_DATA 2\nFIELD f 1\nregion 1 2 int\n1 2\n",
    "two pieces.vtu": vtu([(0,), (1,)]),
    "ghost cells.vtu": vtu([(0, 1), (1,)]),
    "base64.vtu": vtu(form="binary"),
    "packed.vtu": vtu(form="binary", is_packed=True),
    "appended.vtu": vtu(form="appended", is_packed=True),
    "inline.xdmf": xdmf(topology("Triangle", 2, "0 1 2 0 2 3")),
    "mixed.xmf": xdmf(topology("Mixed", 2, "4 0 1 2 3 3 0 2 3")),
    "numbers.vol": netgen("edgesegmentsgi2\n0"),
    "bare headings.vol": netgen(" p1   p2   trignum1\nedgesegmentsgi2 0\n---- X Y Z ----").replace(
        "# surfnr", "surfnr"
    ),
    "more after end.mesh": _MEDIT + "Triangles\n2\n1 2 3 1\n1 3 4 2\nEnd\nmade by hand, in 2 minutes\n",
    "ucd.inp": f"4 2 0 0 0\n{_NUMBERED}1 1 tri 1 2 3\n2 2 tri 1 3 4\n",
    "blocks.exo": exodus(POINTS[:, :2], [("1", "TRI3", CELLS[:1]), ("2", "TRI3", CELLS[1:])]),
}
