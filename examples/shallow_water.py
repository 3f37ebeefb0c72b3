"""A bump of water spreads over a rotating sphere (Snowball, section 3.2).

    du/dt + 2 Omega z n x u + g grad h = 0,   dh/dt + H div u = 0.

The paper prints the other sign for grad h, with which the system is ill posed. Crank-Nicolson conserves the mass and
the energy to rounding. It takes about two seconds.
"""

import numpy as np

from opspace import Divergence, Dt, Gradient, NormalCross, Sphere, TangentHarmonics, Unknown, coordinates, evolve

omega, g, depth = 1.0, 1.0, 0.5
u, h, z = Unknown(TangentHarmonics()), Unknown(Sphere()), coordinates(Sphere())[2]
states = evolve(
    Dt * u + 2 * omega * z * NormalCross * u + g * Gradient * h == 0,
    Dt * h + depth * Divergence * u == 0,
    initial=(0, lambda x, y, z: np.exp(10 * (0.8 * x + 0.6 * z - 1))),
    times=[0, 1, 2, 3],
    dt=0.02,
    method="crank-nicolson",
    degree=32,
)

masses = [height.integral() for _, height in states]
energies = [depth * velocity.norm() ** 2 + g * height.norm() ** 2 for velocity, height in states]
for time, ((_, height), mass, energy) in enumerate(zip(states, masses, energies, strict=True)):
    print(f"t = {time}  h(0.8, 0, 0.6) = {height(0.8, 0, 0.6): .4f}  mass {mass:.14f}  energy {energy:.14f}")
