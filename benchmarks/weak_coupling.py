"""Time third order against second on the same grids, and measure how its cost grows.

Exit status: 0 if third order costs at most 6 times second order and grows no faster than N³.
"""

import argparse
import math
import sys
import time

import neqdmft as nq

LARGEST_RATIO = 6
LARGEST_EXPONENT = 3.3  # 3, with room for the caches
CASES = {
    "self-consistent": (0.0, {"self_consistent": True}),
    "bare": (0.0, {}),
    "bare, expanded, polarised": (0.1, {"tadpoles": "expanded"}),
}


def seconds(solver: nq.solvers.Solver, zeeman: float, steps: int, repeats: int) -> float:
    """Return the least CPU time of a doped quench on the Bethe lattice."""
    best = math.inf
    for _ in range(repeats):
        start = time.process_time()
        nq.solve(
            model=nq.Hubbard(U=nq.Quench(before=0.5, after=1), mu=0.3, zeeman=zeeman),
            lattice=nq.Bethe(v=1),
            solver=solver,
            time=nq.Transient(beta=5, t_max=0.02 * steps, dt=0.02),
        )
        best = min(best, time.process_time() - start)
    return best


def main() -> int:
    """Print the table, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000, help="also runs half as many")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    nq.set_threads(1)
    print(f"{'scheme':<26}{'steps':>6}{'second/s':>10}{'third/s':>9}{'ratio':>7}{'exponent':>10}")
    holds = True
    for name, (zeeman, settings) in CASES.items():
        solvers, thirds = [nq.Perturbation(order=order, **settings) for order in (2, 3)], []
        for steps in options.steps // 2, options.steps:
            second, third = (seconds(solver, zeeman, steps, options.repeats) for solver in solvers)
            thirds.append(third)
            exponent = math.log2(third / thirds[0])
            row = f"{name:<26}{steps:>6}{second:>10.2f}{third:>9.2f}{third / second:>7.1f}"
            print(row + (f"{exponent:>10.1f}" if len(thirds) > 1 else ""), flush=True)
            holds &= third <= LARGEST_RATIO * second and exponent <= LARGEST_EXPONENT
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
