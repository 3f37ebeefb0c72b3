"""Heat in the tetrahedron by the Crank-Nicolson scheme (Jia, Li and Zhang, example 5.4).

    du/dt = Laplacian u + f,   u = 0 on the boundary.

The solution is exp(-t) times the product of sin(pi l) over the four barycentric coordinates l. Its error falls
exponentially with the degree, and as the square of the step. It takes about ten seconds.
"""

import numpy as np

from opspace import Dirichlet, Dt, Fun, Laplacian, Tetrahedron, TimeDependent, Unknown, evolve

domain = Tetrahedron()
shape = Fun(lambda x, y, z: np.sin(np.pi * np.array([x, y, z, 1 - x - y - z])).prod(axis=0), domain)
source = -shape - Laplacian * shape

u = Unknown(domain)
equations = Dt * u == Laplacian * u + TimeDependent(lambda t: np.exp(-t) * source), Dirichlet * u == 0


def errors(**options):
    times = np.array([0.5, 1])
    solutions = evolve(*equations, initial=shape, times=times, **options)
    return [(np.exp(t) * solution - shape).norm() / shape.norm() for t, solution in zip(times, solutions, strict=True)]


print("The default scheme\n  degree  error at t = 1/2  at t = 1")
by_degree = {degree: errors(degree=degree, dt=1 / 16) for degree in (6, 10, 14, 18)}
for degree, (halfway, end) in by_degree.items():
    print(f"  {degree:6}  {halfway:16.1e}  {end:8.1e}")

print("Crank-Nicolson at degree 14\n   steps    error at t = 1  order")
by_steps = {steps: errors(degree=14, dt=1 / steps, method="crank-nicolson")[1] for steps in (16, 32, 64, 128)}
orders = {steps: np.log2(by_steps[steps // 2] / error) for steps, error in by_steps.items() if steps > 16}
for steps, order in orders.items():
    print(f"  {steps:6}  {by_steps[steps]:16.1e}  {order:5.2f}")
