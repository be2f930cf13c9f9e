"""Falicov-Kimball quenches with the same energy end in different states (review III.B.1)."""

import sys

import matplotlib.pyplot as plt
from scipy.optimize import brentq

import neqdmft as nq
from neqdmft.thermalization import falicov_kimball_limit, thermal_state

quick = "--quick" in sys.argv


def quench(before, after, beta, t_max=0):
    return nq.solve(
        model=nq.FalicovKimball(U=nq.Quench(before=before, after=after)),
        lattice=nq.Bethe(v=1),
        solver=nq.FalicovKimballSolver(),
        time=nq.Transient(beta=beta, t_max=t_max, dt=min(0.05, 0.2 / after)),
    )


def matching_beta(before, after, other):
    """Return the initial β at which a quench ends with the energy of another."""
    energy = other.observables["total_energy"][0]
    return brentq(
        lambda b: quench(before, after, b).observables["total_energy"][0] - energy, 0.2, 20
    )


figure, panels = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
cases = [(3, 1, 4)] if quick else [(1, 3, 0.5), (3, 1, 4), (8, 1, 3)]
ends = {}
for (after, cold, other), axes in zip(cases, panels, strict=False):
    t_max = 6 if quick else 12 if after < 8 else 6
    runs = {cold: quench(cold, after, 20, t_max)}
    beta = matching_beta(other, after, runs[cold]) if after < 8 else 20
    runs[other] = quench(other, after, beta, t_max)
    views = [axes]
    if after == 1:  # here the differences need a closer look
        views.append(axes.inset_axes([0.4, 0.12, 0.55, 0.4], xlim=(3, 13), ylim=(0.168, 0.17)))
    for (before, result), b in zip(runs.items(), [20, beta], strict=True):
        d = result.observables["double_occupancy"]
        limit = falicov_kimball_limit(result).observables["double_occupancy"]
        thermal = thermal_state(result, t=0).observables["double_occupancy"]
        ends[before, after] = d[-1], limit, thermal
        for view in views:
            (line,) = view.plot(result.t, d, label=f"from U = {before}, β = {b:.3g}")
            view.plot(1.03 * t_max, limit, "<", color=line.get_color())
            view.axhline(thermal, color="k" if after < 8 else line.get_color(), linestyle=":")
        print(f"U = {before} → {after}: d = {d[-1]:.5f}, limit {limit:.5f}, thermal {thermal:.5f}")
    axes.set(xlabel="t", ylabel="double occupancy", title=f"to U = {after}")
    axes.legend(fontsize="small", loc="upper right")
figure.savefig("05_falicov_kimball_quench.png")
