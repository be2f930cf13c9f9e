"""Time the strong-coupling solvers on a quench of the Mott insulator on the Bethe lattice.

    python benchmarks/strong_coupling.py [ratio] [oca] [scaling] [--threads N] [--cpu-time]

``ratio`` sets NCA beside IPT on the same grid, ``oca`` is a run of 300 steps, and ``scaling``
measures the power of the number of steps with which the cost grows.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np

import neqdmft as nq

DT = 0.02
Clock = Callable[[], float]


def quench(solver: str, steps: int, *, before: float = 4, after: float = 6) -> nq.Simulation:
    """Return the run that all timings use."""
    return nq.Simulation(
        model=nq.Hubbard(U=nq.Quench(before=before, after=after)),
        lattice=nq.Bethe(),
        solver=solver,
        time=nq.Transient(beta=5, t_max=steps * DT, dt=DT),
    )


def seconds(clock: Clock, simulation: nq.Simulation) -> float:
    """Return the time of a whole run."""
    start = clock()
    simulation.run()
    return clock() - start


def ratio(clock: Clock) -> None:
    """Print the best of three runs of NCA and of IPT, each at an interaction that suits it."""
    for steps in (200, 800):
        nca = min(seconds(clock, quench("nca", steps)) for _ in range(3))
        ipt = min(seconds(clock, quench("ipt", steps, before=0, after=2)) for _ in range(3))
        print(f"{steps:5} steps: nca {nca:6.2f} s, ipt {ipt:6.2f} s, ratio {nca / ipt:.1f}")


def oca(clock: Clock) -> None:
    """Print the time of 300 steps of OCA, beside its forecast."""
    simulation = quench("oca", 300)
    forecast = simulation.forecast()
    print(f"  300 steps: oca {seconds(clock, simulation):6.1f} s, forecast {forecast:.1f} s")


def scaling(clock: Clock) -> None:
    """Print the exponent of the total cost, from the time of steps N/2 and N of a run."""
    for solver, steps in (("nca", 1600), ("oca", 300), ("toa", 160)):
        simulation = quench(solver, steps)
        durations = np.diff([clock(), *(clock() for _ in simulation)])
        per_iteration = durations / simulation.result().statistics.iterations
        half, last = (np.median(per_iteration[n - n // 10 : n]) for n in (steps // 2, steps))
        print(
            f"{steps:5} steps: {solver} {durations.sum():6.1f} s, forecast "
            f"{simulation.forecast():.1f} s, grows as N^{1 + np.log2(last / half):.1f}"
        )


def main() -> None:
    """Run the benchmarks that the command line names, or all."""
    benchmarks = {benchmark.__name__: benchmark for benchmark in (ratio, oca, scaling)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="|".join(benchmarks))
    parser.add_argument("--threads", type=int, default=nq.get_threads())
    parser.add_argument("--cpu-time", action="store_true", help="for one thread on a busy machine")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - benchmarks.keys():
        parser.error(f"unknown benchmark {min(unknown)!r}")
    nq.set_threads(arguments.threads)
    for name in arguments.names or benchmarks:
        benchmarks[name](time.process_time if arguments.cpu_time else time.perf_counter)


if __name__ == "__main__":
    main()
