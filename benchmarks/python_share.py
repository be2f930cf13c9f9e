"""Measure how much of a quench's time steps is spent outside the compiled kernels."""

import argparse
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

import neqdmft as nq
from neqdmft._native import kernels

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("solvers", nargs="*", default=["ipt", "second_born", "nca"])
parser.add_argument("--steps", type=int, default=800)
options = parser.parse_args()
in_kernels = 0.0


def timed(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function, counted towards `in_kernels`."""

    def call(*arguments: Any) -> Any:
        global in_kernels
        start = perf_counter()
        result = function(*arguments)
        in_kernels += perf_counter() - start
        return result

    return call


for owner in (kernels, *(x for x in vars(kernels).values() if isinstance(x, type))):
    for name, member in list(vars(owner).items()):
        if callable(member) and not (name.startswith("_") or isinstance(member, type)):
            setattr(owner, name, timed(getattr(owner, name)))

for solver in options.solvers:
    run = nq.Simulation(
        model=nq.Hubbard(
            U=nq.Quench(before=5, after=6) if solver == "nca" else nq.Quench(before=0, after=2)
        ),
        lattice=nq.Bethe(),
        solver=solver,
        time=nq.Transient(beta=10, t_max=0.04 * options.steps, dt=0.04),
    )
    clocks = np.array([(perf_counter(), in_kernels) for _ in run])[10:-1]
    for label, part in ("all steps", clocks), ("the last 64", clocks[-65:]):
        total, compiled = (part[-1] - part[0]) / (len(part) - 1)
        print(f"{solver}, {label}: {1e3 * total:.2f} ms a step, {1 - compiled / total:.0%} Python")
