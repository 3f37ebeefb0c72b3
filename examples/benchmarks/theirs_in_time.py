"""The peers' side of `in_time.py`. Each function gives its answer, and the seconds that include its set-up."""

import logging
import os
from importlib import import_module

import numpy as np
from measuring import timed
from problems import ANGLES, FRONT_POINTS, front, kdv_start, phases, probes, scherk
from scipy.integrate import solve_bvp, solve_ivp
from scipy.interpolate import BarycentricInterpolator
from theirs import ngsolve_mesh


def scipy_radau(end, length, degree=140):
    """Chebyshev collocation at the lowest of the degrees 100, 120, 140, ... that is right to 1e-6, with no estimate."""

    def run():
        x = (np.cos(np.pi * np.arange(degree + 1) / degree) + 1) * (length + 40) / 2 - 40
        weights = (-1.0) ** np.arange(degree + 1) * np.r_[2, np.ones(degree - 1), 2]
        slopes = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(degree + 1))
        slopes -= np.diag(slopes.sum(axis=1))
        whole, ends = np.eye(degree + 1)[:, 1:-1], [0, degree]
        whole[ends] = -np.linalg.solve(slopes[ends][:, ends], slopes[ends, 1:-1])
        second = (slopes @ slopes @ whole)[1:-1]
        options = {"method": "Radau", "jac": lambda t, u: second + np.diag(1 - 3 * u**2), "rtol": 1e-6, "atol": 1e-8}
        return x, whole @ solve_ivp(lambda t, u: second @ u + u - u**3, (0, end), front(0, x[1:-1]), **options).y[:, -1]

    (x, values), seconds = timed(run)
    return BarycentricInterpolator(x, values)(FRONT_POINTS), seconds


def scipy_bvp(strength):
    def slopes(x, u):
        return np.array([u[1], -strength * np.exp(u[0])])

    mesh, options = np.linspace(0, 1, 5), {"tol": 1e-9, "max_nodes": 10**5}
    found, seconds = timed(solve_bvp, slopes, lambda a, b: np.array([a[0], b[0]]), mesh, np.zeros((2, 5)), **options)
    return found.sol(np.linspace(0, 1, 11))[0], seconds


def dedalus(unknowns, steps):
    os.environ["OMP_NUM_THREADS"] = "1"  # as it asks
    import_module("threadpoolctl").threadpool_limits(1)
    library = import_module("dedalus.public")
    logging.disable(logging.WARNING)

    def run():
        angle = library.Coordinate("x")
        distributor = library.Distributor(angle, dtype=np.float64)
        basis = library.RealFourier(angle, size=unknowns, bounds=(0, 2 * np.pi), dealias=3 / 2)
        u = distributor.Field(name="u", bases=basis)
        problem = library.IVP([u], namespace={"u": u, "dx": lambda f: library.Differentiate(f, angle)})
        problem.add_equation("dt(u) - 1e-3 * dx(dx(u)) - 1e-3 * dx(dx(dx(u))) = -u * dx(u)")
        u["g"] = kdv_start(distributor.local_grid(basis))
        solver = problem.build_solver(library.SBDF2)
        for _ in range(steps):
            solver.step(1e-3)
        return u

    u, seconds = timed(run)
    return np.array([u(x=angle).evaluate()["g"].item() for angle in ANGLES]), seconds


def ngsolve_sbdf2(count, degree, steps, seed=0):
    ng, mesh, dt = import_module("ngsolve"), ngsolve_mesh(2, count, seed), 0.01

    def run():
        with ng.TaskManager():
            space = ng.H1(mesh, order=degree)
            (u, v), state = space.TnT(), ng.GridFunction(space)
            mass = ng.BilinearForm(u * v * ng.dx, symmetric=True).Assemble().mat
            linear = (4e-3 * ng.grad(u) * ng.grad(v) - u * v) * ng.dx
            forms = [ng.BilinearForm(rate / dt * u * v * ng.dx + linear, symmetric=True) for rate in (1, 1.5)]
            first, later = (form.Assemble().mat.Inverse(inverse="sparsecholesky") for form in forms)
            cubic = ng.BilinearForm(u**3 * v * ng.dx(bonus_intorder=degree), nonassemble=True)
            state.Set(phases(ng, ng.x, ng.y))
            before, terms, earlier, right, mixed = (state.vec.CreateVector() for _ in range(5))
            for step in range(steps):
                cubic.Apply(state.vec, terms)
                mixed.data = 2 * state.vec - 0.5 * before if step else state.vec
                right.data = (1 / dt) * (mass * mixed) - terms
                if step:
                    right.data += earlier - terms
                before.data, earlier.data = state.vec, terms
                state.vec.data = (later if step else first) * right
        return state

    state, seconds = timed(run)
    return np.array([state(mesh(*point)) for point in probes(2)]), seconds


def ngsolve_newton(count, degree, seed=0):
    """Its Newton's method starts from the harmonic function with the same boundary values, since from zero it fails."""
    ng, mesh = import_module("ngsolve"), ngsolve_mesh(2, count, seed)

    def run():
        with ng.TaskManager():
            space = ng.H1(mesh, order=degree, dirichlet="wall")
            (u, v), state = space.TnT(), ng.GridFunction(space)
            state.Set(scherk(ng, ng.x, ng.y), ng.BND)
            laplace = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True).Assemble().mat
            state.vec.data -= laplace.Inverse(space.FreeDofs(), inverse="sparsecholesky") * (laplace * state.vec)
            flux = ng.grad(u) / ng.sqrt(1 + ng.grad(u) * ng.grad(u))
            form = ng.BilinearForm((flux * ng.grad(v)).Compile() * ng.dx, symmetric=True)
            import_module("ngsolve.solvers").Newton(form, state, inverse="sparsecholesky", printing=False)
        return state

    state, seconds = timed(run)
    return np.array([state(mesh(*point)) for point in probes(2)]), seconds


def scipy_dop853(end):
    def rates(_, state):
        x, y, z = state
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    found, seconds = timed(solve_ivp, rates, (0, end), [-14, -15, 20], "DOP853", rtol=1e-11, atol=1e-11)
    return found.y[:, -1], seconds
