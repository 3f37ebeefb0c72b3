"""Poisson's equation with Neumann conditions, as a first-order system (Olver, Townsend and Vasil, section 6).

    v = du/dx,   w = du/dy,   dv/dx + dw/dy = f,   (v, w) . n = 0 on the boundary,   mean of u = 0.

The solution is cos(2 pi x) + cos(2 pi y). It takes under a second.
"""

import numpy as np

from opspace import Dirichlet, Dx, Dy, Fun, Integral, Triangle, Unknown, solve

exact = Fun(lambda x, y: np.cos(2 * np.pi * x) + np.cos(2 * np.pi * y), Triangle())
u, v, w = (Unknown(Triangle()) for _ in range(3))
solution, *gradient = solve(
    Dx * u == v,
    Dy * u == w,
    Dx * v + Dy * w == -4 * np.pi**2 * exact,
    Dirichlet(on=0) * v == 0,
    Dirichlet(on=1) * w == 0,
    Dirichlet(on=2) * (v + w) == 0,
    Integral * u == 0,
    degree=26,
)

print(f"relative error {(solution - exact).norm() / exact.norm():.0e}")
print(solution.info)
