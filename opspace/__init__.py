"""Sparse spectral methods on simplices and curved domains, written as an algebra of spaces and lazy operators."""

from .assembly.rational.element import RationalElement
from .calls.functions import eigs, evolve, solve
from .calls.problem import Problem
from .conformance import check_operator, check_space
from .domains.domain import Domain
from .domains.fibred.curved import Arc, Disk, DiskSlice, Sphere, SphericalCap, Trapezium
from .domains.meshes.ball import Ball
from .domains.meshes.box import Box
from .domains.meshes.mesh import Mesh
from .domains.polygons.polygon import Polygon, Rectangle
from .domains.shapes.curves import CircularArc, Curve, Segment
from .domains.shapes.shape import Circle, Ellipse, Shape
from .domains.simplex import Interval, Tetrahedron, Triangle
from .domains.solids import Prism, Pyramid
from .equations.expression import Equation, Unknown
from .equations.sources import PointSource
from .equations.time import Dt, TimeDependent
from .errors import (
    AccuracyWarning,
    ConvergenceError,
    DomainError,
    FormatError,
    IllPosedError,
    MeshWarning,
    NoRuleError,
    NotBandedError,
    OpspaceError,
    SingularProblemError,
    TooLargeError,
    UnsupportedProblemError,
)
from .functions.approximation.expansion import coordinates
from .functions.elements.classical import Argyris, Hermite, Lagrange
from .functions.elements.nodal import NodalSpace
from .functions.fun import Fun
from .functions.info import SolveInfo
from .functions.loading import load
from .functions.tensors.normal import Normal
from .linalg.banded import BandedBlockBandedMatrix
from .operators.basic import Conversion, Evaluation, Integral, Multiplication
from .operators.bound import BoundOperator
from .operators.boundary import Dirichlet, Neumann, Restriction
from .operators.conditions import Free, Periodic
from .operators.curved import Curl, NormalCross
from .operators.differential import Derivative, Directional, Divergence, Dx, Dy, Dz, Gradient, Laplacian
from .operators.operator import Identity, Operator, binding
from .solvers.assembled import AssembledProblem
from .solvers.distributed.fun import DistributedFun
from .solvers.factorization import Factorization, factorize
from .solvers.time.trajectory import Trajectory
from .spaces.derived import DerivedSpace
from .spaces.fibred.families import (
    JacobiArc,
    JacobiCap,
    JacobiDisk,
    JacobiDiskSlice,
    JacobiTrapezium,
    SphericalHarmonics,
)
from .spaces.fibred.tangent import TangentHarmonics
from .spaces.rational.space import RationalTetrahedron
from .spaces.rules import Step, conversion_steps, derivative_step, multiplication_step
from .spaces.simplex.dirichlet import DirichletInterval, DirichletTetrahedron, DirichletTriangle
from .spaces.simplex.jacobi import JacobiInterval, JacobiTetrahedron, JacobiTriangle, Weighted
from .spaces.solids.prism import JacobiPrism
from .spaces.solids.pyramid import JacobiPyramid
from .spaces.space import Space

__version__ = "1.0.0"

__all__ = [
    "AccuracyWarning",
    "Arc",
    "Argyris",
    "AssembledProblem",
    "Ball",
    "BandedBlockBandedMatrix",
    "BoundOperator",
    "Box",
    "Circle",
    "CircularArc",
    "ConvergenceError",
    "Conversion",
    "Curl",
    "Curve",
    "Derivative",
    "DerivedSpace",
    "Directional",
    "Dirichlet",
    "DirichletInterval",
    "DirichletTetrahedron",
    "DirichletTriangle",
    "Disk",
    "DiskSlice",
    "DistributedFun",
    "Divergence",
    "Domain",
    "DomainError",
    "Dt",
    "Dx",
    "Dy",
    "Dz",
    "Ellipse",
    "Equation",
    "Evaluation",
    "Factorization",
    "FormatError",
    "Free",
    "Fun",
    "Gradient",
    "Hermite",
    "Identity",
    "IllPosedError",
    "Integral",
    "Interval",
    "JacobiArc",
    "JacobiCap",
    "JacobiDisk",
    "JacobiDiskSlice",
    "JacobiInterval",
    "JacobiPrism",
    "JacobiPyramid",
    "JacobiTetrahedron",
    "JacobiTrapezium",
    "JacobiTriangle",
    "Lagrange",
    "Laplacian",
    "Mesh",
    "MeshWarning",
    "Multiplication",
    "Neumann",
    "NoRuleError",
    "NodalSpace",
    "Normal",
    "NormalCross",
    "NotBandedError",
    "Operator",
    "OpspaceError",
    "Periodic",
    "PointSource",
    "Polygon",
    "Prism",
    "Problem",
    "Pyramid",
    "RationalElement",
    "RationalTetrahedron",
    "Rectangle",
    "Restriction",
    "Segment",
    "Shape",
    "SingularProblemError",
    "SolveInfo",
    "Space",
    "Sphere",
    "SphericalCap",
    "SphericalHarmonics",
    "Step",
    "TangentHarmonics",
    "Tetrahedron",
    "TimeDependent",
    "TooLargeError",
    "Trajectory",
    "Trapezium",
    "Triangle",
    "Unknown",
    "UnsupportedProblemError",
    "Weighted",
    "binding",
    "check_operator",
    "check_space",
    "conversion_steps",
    "coordinates",
    "derivative_step",
    "eigs",
    "evolve",
    "factorize",
    "load",
    "multiplication_step",
    "solve",
]
