"""The dynamical transition after a quench of the Fermi sea, by Monte Carlo (review III.B.1)."""

import math
import sys

import matplotlib.pyplot as plt
import numpy as np

import neqdmft as nq
from neqdmft.contour import solve_dyson
from neqdmft.thermalization import strong_coupling_plateau, thermal_state, weak_coupling_plateau

quick = "--quick" in sys.argv
reach = {3.3: 0.6} if quick else {1: 4, 2: 3.5, 3: 2.2, 3.3: 2.2, 5: 1.5}
samples = 20_000 if quick else 800_000
energy = np.linspace(-2, 2, 80)

figure, (top, bottom) = plt.subplots(2, 3, figsize=(11, 6.4), layout="constrained")
runs = {}
for U, t_max in reach.items():
    result = runs[U] = nq.solve(
        model=nq.Hubbard(U=nq.Quench(before=0, after=U)),
        lattice=nq.Bethe(v=1),
        solver=nq.CTINT(target_error=0, max_samples=samples, seed=1, chains=2),
        time=nq.Transient(beta=math.inf, t_max=t_max, dt=0.05, order=6),
    )
    d, error = result.observables["double_occupancy"], result.errors["double_occupancy"]
    jump_error = result.standard_error(nq.Result.fermi_jump)
    bottom[0].errorbar(result.t, d, error)
    bottom[1].errorbar(result.t, result.fermi_jump(), jump_error, label=f"U = {U}")
    print(f"U = {U}: d({t_max}) = {d[-1]:.4f} ± {error[-1]:.4f}")

for U, axes in zip([2, 3.3, 5], top, strict=True):
    if U in runs:
        for t in np.linspace(0, reach[U], 6):
            n = runs[U].momentum_distribution(energy=energy, t=t)
            axes.plot(energy, n, color=plt.cm.viridis(0.9 * t / reach[U]), label=f"t = {t:.1f}")
        axes.set(xlabel="ε", ylabel="n(ε, t)", title=f"U = {U}")

# At this temperature the expansion in Δ converges quickly, and it has no noise.
thermal = thermal_state(runs[3.3], t=0, solver=nq.OCA())
top[1].plot(
    energy, thermal.result.momentum_distribution(energy=energy, t=0), "r--", label="thermal"
)
bottom[0].axhline(thermal.observables["double_occupancy"], color="C3", linestyle=":")
print(f"U = 3.3: T = {thermal.temperature:.4f}, d = {thermal.observables['double_occupancy']:.4f}")


def amplitude(result):
    """Return i G^R(t, 0) at ε = 0: the root of the jump, whose sign changes at a collapse."""
    return -solve_dyson(0, result.self_energy["up"]).retarded[:, 0][:, 0, 0].imag


if not quick:
    plateau, mean = weak_coupling_plateau(runs[1]), strong_coupling_plateau(runs[5])
    bottom[0].axhline(mean.observables["double_occupancy"], color="C4", linestyle=":")
    bottom[1].axhline(plateau.fermi_jump, color="C0", linestyle=":")
    print(f"U = 1: Δn(2.5) = {runs[1].fermi_jump()[50]:.4f}, 2Z − 1 = {plateau.fermi_jump:.4f}")
    for result in runs.values():
        bottom[2].errorbar(result.t, amplitude(result), result.standard_error(amplitude))
    bottom[2].axhline(0, color="k", linewidth=0.5)
    # U_c is where the amplitude first reaches zero within the times of the runs.
    below, above = (amplitude(runs[U]).min() for U in (3, 3.3))
    critical = np.interp(0, [above, below], [3.3, 3])
    print(f"the least amplitudes are {below:.3f} and {above:.3f}, so U_c = {critical:.2f}")

for axes, name in zip(bottom, ["double occupancy", "jump Δn", "±√Δn"], strict=True):
    axes.set(xlabel="t", ylabel=name)
for axes in [*top, bottom[1]]:
    if axes.lines:
        axes.legend(fontsize="small", loc="upper right" if axes in top else (0.68, 0.42))
figure.savefig("04_dynamical_transition.png")
