"""Time the Monte Carlo solvers to an error of 5e-4, on impurities that `exact` can check.

python benchmarks/monte_carlo.py [SOLVER ...] [--seed N] [--threads N]
"""

import argparse
import time

import numpy as np

import neqdmft as nq

HALF_FILLED = {
    "model": nq.Hubbard(U=nq.Quench(before=1, after=3)),
    "lattice": nq.Impurity(levels=[-1, 0, 1], couplings=[0.5, 0.4, 0.5]),
    "time": nq.Transient(beta=4, t_max=1.5, dt=0.05),
}
DOPED = {
    "model": nq.Hubbard(U=nq.Quench(before=2, after=4), mu=-0.7),
    "lattice": nq.Impurity(levels=[-0.8, 0.5], couplings=[0.4, 0.3]),
    "time": nq.Transient(beta=3, t_max=1, dt=0.05),
}
PROBLEMS = {"ct_int": HALF_FILLED, "ct_hyb": DOPED, "bold_qmc": DOPED}


def report(kind: str, seed: int) -> None:
    """Run one solver, and print its cost and its deviations from the exact solution."""
    start = time.process_time()
    result = nq.solve(**PROBLEMS[kind], solver={"kind": kind, "target_error": 5e-4, "seed": seed})
    processor, sampling = time.process_time() - start, result.statistics.monte_carlo
    exact = nq.solve(**PROBLEMS[kind], solver="exact")
    name = "double_occupancy"
    score = np.abs(result.observables[name] - exact.observables[name]) / result.errors[name]
    miss = np.abs(result.green["up"].lesser[...] - exact.green["up"].lesser[...])
    print(
        f"{kind:9} {result.statistics.seconds['total']:6.1f} s wall {processor:6.1f} s processor, "
        f"{sampling.samples:.1e} samples, phase {sampling.phase:.2f}; the double occupancy is off "
        f"by up to {score.max():.1f} errors, and G^< by {miss.max():.1e}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("solvers", nargs="*", default=PROBLEMS)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--threads", type=int, default=nq.get_threads())
    options = parser.parse_args()
    nq.set_threads(options.threads)
    for solver in options.solvers:
        report(solver, options.seed)
