"""Time to 1e-10 on two curved shapes, with the meshing, beside NGSolve on a curved mesh, in one run.

Ours is the whole call with `tol`, from the bare shape. NGSolve, from the `bench` extra, gets the mesh size and the
order that reach the tolerance soonest, out of those below, and makes no estimate. Each side first rehearses on other
radii.
"""

import sys
from importlib import import_module
from importlib.util import find_spec

import numpy as np
from measuring import measure, print_heading, print_row, timed
from scipy.optimize import brentq
from scipy.special import j0, y0

from opspace import Circle, Dirichlet, Laplacian, Unknown, eigs, solve
from opspace.threads import thread_count

TOL, SIZES, ORDERS = 1e-10, (2, 1, 0.6), range(6, 22)
POINTS = np.array([(-1.9, 0.1), (-1, 0.5), (0, 0), (0.1, 0.3), (0.7, 0.6), (1.3, 0.1), (1.6, -0.7), (0.5, -1.5)])
INNER = {"annulus, lowest value": (0, 1), "capacitor": (0.7, 0.5)}  # the centre and the radius; the outer one is 2


def truth(name, outer):
    offset, radius = INNER[name]
    if not offset:
        return brentq(lambda k: j0(k) * y0(outer * k) - j0(outer * k) * y0(k), 2, 4, xtol=1e-15) ** 2
    near = np.roots([offset, radius**2 - outer**2 - offset**2, offset * outer**2]).min()  # the pole inside the wire

    def potential(z):
        return np.log(np.abs(outer * (z - near) / (outer**2 - near * z)))

    return potential(POINTS @ [1, 1j]) / potential(offset + radius)


def ours(name, outer):
    def call():
        offset, radius = INNER[name]
        u = Unknown(Circle((0, 0), outer, name="shield") - Circle((offset, 0), radius, name="wire"))
        if not offset:
            return eigs(-Laplacian * u, Dirichlet * u == 0, k=1, tol=TOL)[0][0]
        return solve(Laplacian * u == 0, Dirichlet(on="wire") * u == 1, Dirichlet(on="shield") * u == 0, tol=TOL)

    found, seconds = timed(call)
    return error_of(found(POINTS) if callable(found) else found, name, outer), seconds


def ngsolve(name, outer, size, order):
    ng, geometry = import_module("ngsolve"), import_module("netgen.geom2d")
    ng.SetNumThreads(thread_count())
    offset, radius = INNER[name]

    def call():
        shape = geometry.SplineGeometry()
        shape.AddCircle((0, 0), outer, bc="shield")
        shape.AddCircle((offset, 0), radius, leftdomain=0, rightdomain=1, bc="wire")
        mesh = ng.Mesh(shape.GenerateMesh(maxh=size))
        mesh.Curve(order)
        space = ng.H1(mesh, order=order, dirichlet=".*")
        (u, v), solution = space.TnT(), ng.GridFunction(space)
        form = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True, condense=bool(offset)).Assemble()
        inverse = form.mat.Inverse(space.FreeDofs(coupling=bool(offset)), inverse="sparsecholesky")
        if not offset:
            mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble()
            solution.Set(1 - (2 * (ng.sqrt(ng.x**2 + ng.y**2) - 1) / (outer - 1) - 1) ** 2)
            return lowest_value(form.mat, mass.mat, inverse, solution.vec)
        solution.Set(1, definedon=mesh.Boundaries("wire"))
        solution.vec.data -= inverse * (form.mat * solution.vec).Evaluate()
        solution.vec.data += form.harmonic_extension * solution.vec
        return solution(mesh(*POINTS.T)).ravel()

    with ng.TaskManager():
        found, seconds = timed(call)
    return error_of(found, name, outer), seconds


def lowest_value(stiffness, mass, inverse, vector):
    """By inverse iteration, which is quick from a start that has the symmetry of the mode."""
    value = np.inf
    for _ in range(200):
        vector.data = inverse * (mass * vector).Evaluate()
        vector /= vector.InnerProduct((mass * vector).Evaluate()) ** 0.5
        before, value = value, vector.InnerProduct((stiffness * vector).Evaluate())
        if abs(before - value) < TOL * value / 20:
            break
    return value


def error_of(found, name, outer):
    return np.linalg.norm(found - truth(name, outer)) / np.linalg.norm(truth(name, outer))


def main():
    quick = "--quick" in sys.argv
    print_heading("problem", "our time", "our error", "NGSolve", "its size and order", "ratio", "aim")
    for name in list(INNER)[: 1 if quick else None]:
        own, peer = measure(ours, (name, 2.1), (name, 2), 1 if quick else 5), ("",) * 3
        if find_spec("ngsolve") and not quick:
            choices = [(size, next(n for n in ORDERS if ngsolve(name, 2, size, n)[0] <= TOL)) for size in SIZES]
            runs = {each: measure(ngsolve, (name, 2.1, *each), (name, 2, *each), 5).seconds for each in choices}
            best = min(runs, key=runs.get)
            peer = f"{runs[best]:.3g}", f"{best[0]}, {best[1]}", f"{runs[best] / own.seconds:.2g}"
        print_row(name, f"{own.seconds:.3g}", f"{own.answer:.0e}", *peer, "0.5")


if __name__ == "__main__":
    main()
