"""Transport across the triangle at three speeds (Olver, Townsend and Vasil, example 5).

    du/dy = c du/dx,   u given where the flow enters.

For c = 2 and c = -1 the solution has a kink, so it converges slowly. It takes a few seconds.
"""

import numpy as np

from opspace import Dirichlet, Dx, Dy, Triangle, Unknown, coordinates, solve

u = Unknown(Triangle())
x, y = coordinates(Triangle())
left, bottom, hypotenuse = (Dirichlet(on=facet) * u for facet in range(3))
inflow = {
    1: [bottom == x * (1 - x) * np.exp(x)],
    2: [bottom == x * np.exp(x - 1), hypotenuse == x],
    -1: [bottom == (1 - x) * np.exp(x), left == 1 - y],
}
solutions = {c: solve(Dy * u == c * Dx * u, *conditions, degree=100) for c, conditions in inflow.items()}

for c, solution in solutions.items():
    print(f"c = {c:2}  u(0.1, 0.2) = {solution(0.1, 0.2):.15f}  estimated error {solution.info.error_estimate:.0e}")
