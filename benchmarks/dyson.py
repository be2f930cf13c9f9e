"""Time the Dyson equation for a given 4 × 4 Σ, and check it against the closed form.

Four orbitals with complex hoppings are coupled to four bath levels, so that G is a corner of the
free function of all eight.
"""

import argparse
import time

import numpy as np

from neqdmft import contour

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("steps", type=int, nargs="*", default=[200, 800])
parser.add_argument("--repeats", type=int, default=10)
parser.add_argument("--dense", action="store_true", help="do not compress Σ and G")
options = parser.parse_args()

a = np.arange(4)
levels = np.array([-1.2, -0.4, 0.5, 1.1])
couplings = 0.4 * np.exp(0.3j * np.outer(a, a)) / (1 + np.abs(a[:, None] - a))
h = np.diag(0.4 * a - 0.5) + np.diag([0.3 + 0.1j] * 3, 1) + np.diag([0.3 - 0.1j] * 3, -1)
energies, states = np.linalg.eigh(np.block([[h, couplings], [couplings.conj().T, np.diag(levels)]]))


def poles(
    grid: contour.ContourGrid, energies: np.ndarray, amplitudes: np.ndarray
) -> contour.ContourFunction:
    """Return the free function of levels that have these amplitudes on the orbitals."""
    residues = np.einsum("ap,bp->pab", amplitudes, amplitudes.conj())
    return contour.free_green_from_poles(grid, energies, residues)


for steps in options.steps:
    nodes = contour.ImaginaryTime.for_cutoff(beta=5, cutoff=3, tolerance=1e-7)
    compression = None if options.dense else 1e-7
    grid = contour.ContourGrid(nodes, dt=0.05, steps=steps, order=6, compression=compression)
    sigma, seconds = poles(grid, levels, couplings), []
    for _ in range(options.repeats):
        start = time.perf_counter()
        green = contour.solve_dyson(h, sigma)
        seconds.append(time.perf_counter() - start)
    exact = poles(grid, energies, states[:4])
    error = max(np.abs((green[n] - exact[n]).data).max() for n in grid.all_steps())
    print(f"{steps} steps: {min(seconds):.3f} s, error {error:.1e}, rank {green.rank}")
