"""Small mesh files with the quirks that real ones have."""

NAMES = """$PhysicalNames
4
1 1 "côté gauche"
1 2 "wall"
1 3 "seam"
2 1 "wall"
$EndPhysicalNames
"""
# A unit square, clockwise, with a node that nothing uses. Its second triangle is in two groups.
GMSH2 = f"""$MeshFormat
2.2 0 8
$EndMeshFormat
{NAMES}$Nodes
5
1 0 0 0
2 1 0 0
4 1 1 0
5 0 1 0
9 7 7 0
$EndNodes
$Elements
7
1 1 2 1 1 1 5
2 1 2 2 1 1 5
3 1 2 2 2 1 2
4 1 2 3 3 1 4
5 2 2 1 1 1 4 2
6 2 2 1 2 1 5 4
7 2 2 8 2 1 5 4
$EndElements
"""
# The same, where one curve is in two groups and another in none.
GMSH4 = f"""$MeshFormat
4.1 0 8
$EndMeshFormat
{NAMES}$Entities
0 4 2 0
1 0 0 0 0 1 0 2 1 2 0
2 0 0 0 1 0 0 1 2 0
3 0 0 0 1 1 0 1 3 0
4 1 0 0 1 1 0 0 0
1 0 0 0 1 1 0 1 1 0
2 0 0 0 1 1 0 2 1 8 0
$EndEntities
$Nodes
1 5 1 9
2 1 0 5
1
2
4
5
9
0 0 0
1 0 0
1 1 0
0 1 0
7 7 0
$EndNodes
$Elements
6 6 1 6
1 1 1 1
1 1 5
1 2 1 1
2 1 2
1 3 1 1
3 1 4
1 4 1 1
4 2 4
2 1 2 1
5 1 4 2
2 2 2 1
6 1 5 4
$EndElements
"""
MEDIT = """MeshVersionFormatted 1
Dimension 2
Vertices
5
0 0 0
0.1 0 0
0.03 0.03 0
0 0.1 0
0.1 -0.1 0
Edges
1
1 4 7
Triangles
1
1 2 5 2
Quadrilaterals
1
2 3 4 1 1
End
"""
ABAQUS = """*Heading
** a comment
*Node
1, 0., 0.
2, 1., 0.
3, 1., 1.
4, 0., 1.
5, 2., 0.
6, 2., 1.
*Element, type=CPE3
1, 1, 2, 3
*Element, type=cps3, elset=steel
2, 1, 3, 4
*Element, type=CPS4R, elset=steel
3, 2, 5, 6, 3
*Elset, elset=first, generate
1, 2, 1
*Elset, elset=all
first, 3
"""
ASSEMBLY = """*Part, name=P
*System
0, 0, 1, 1, 0, 1
*Node, system=C
1, 0, 0, 0
2, 1, 0, 0
3, 1, 90, 0
4, 0, 0, 1
5, 1, 0, 1
6, 1, 90, 1
*Element, type=C3D6, elset=all
1, 1, 2, 3, 4, 5, 6
*End Part
*Assembly
*Instance, name=A, part=P
*End Instance
*Instance, name=B, part=P
0, 0, 0
0, 0, 0, 0, 0, 1, 90
*End Instance
*Elset, elset=one, instance=B, generate
1, 1, 1
*Surface, name=top
A.all, S2
one,
*End Assembly
"""
# A strip of two squares.
SU2 = """% a comment
NDIME= 2
NELEM= 2
9 0 1 4 3 0
9 1 2 5 4 1
NPOIN= 6
0 0 0
1 0 1
2 0 2
0 1 3
1 1 4
2 1 5
NMARK= 2
MARKER_TAG= inlet
MARKER_ELEMS= 1
3 0 3
MARKER_TAG= wall
MARKER_ELEMS= 2
3 3 4
3 4 5
"""
UCD = """# a comment
6 3 0 0 0
11 0 0 0
12 1 0 0
13 2 0 0
21 0 1 0
22 1 1 0
23 2 1 0
1 0 quad 11 12 22 21
2 2 quad 12 13 23 22
3 7 line 13 23
"""
