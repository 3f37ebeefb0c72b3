"""The Helmholtz equation on a six-sided polygon, by two methods (Olver, Townsend and Vasil, example 6).

    Laplacian u + k^2 u = 0,   u = 1 on the boundary,   k = 10 and 20.

A fixed degree keeps the four triangles as they are, so the inner corner limits both methods to a few
digits; with tol= instead, the cells are graded. It takes about 20 seconds.
"""

from opspace import Dirichlet, Laplacian, Polygon, Unknown, solve

u = Unknown(Polygon([(0, 0), (1, 0), (1, 1), (0, 2), (0, 1), (-1, 1.5)]))
results = {}
for k in 10, 20:
    equations = Laplacian * u + k**2 * u == 0, Dirichlet * u == 1
    galerkin, tau = results[k] = [solve(*equations, degree=100, method=method) for method in ("galerkin", "tau")]
    print(
        f"k = {k}: the methods differ by {(galerkin - tau).norm() / galerkin.norm():.1e}; they estimate their "
        f"errors as {galerkin.info.error_estimate:.1e} and {tau.info.error_estimate:.1e}"
    )
