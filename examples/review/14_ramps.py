"""The energy that ramps leave behind: power laws, and oscillating ramps (review III.B.2)."""

import math
import sys
from functools import cache

import matplotlib.pyplot as plt
import numpy as np

import neqdmft as nq
from neqdmft.thermalization import ExcitationSpectrum

quick = "--quick" in sys.argv


@cache
def run(model, v, t_max=0, dt=None):
    solver = nq.SecondBorn() if isinstance(model, nq.Hubbard) else nq.FalicovKimballSolver()
    time = nq.Transient(beta=math.inf, t_max=t_max, dt=dt)
    return nq.solve(model=model, lattice=nq.Bethe(v=v), solver=solver, time=time)


def excitation(model, U, v, duration, dt=0.05, **shape):
    """Return the energy above the ground state after a ramp of U or v, each (before, after)."""
    U_t, v_t = (nq.Ramp(before=a, after=b, duration=duration, **shape) for a, b in (U, v))
    ramped, ground = run(model(U=U_t), v_t, duration, dt), run(model(U=U[1]), v[1])
    return ramped.observables["total_energy"][-1] - ground.equilibrium["total_energy"]


durations = [4, 8] if quick else [1, 2, 4, 8, 16, 32]
cases = {  # the panel, the model, U, v and the shape; the Falicov-Kimball gap opens at U = 2v
    "metal to insulator": (0, nq.FalicovKimball, (1, 1), (1, 0.25), "linear"),
    "insulator to metal": (0, nq.FalicovKimball, (1, 1), (0.25, 1), "linear"),
    "in the metal": (0, nq.FalicovKimball, (1, 1), (1, 1.5), "linear"),
    "in the insulator": (0, nq.FalicovKimball, (3, 3), (0.5, 1), "linear"),
    "Falicov-Kimball, linear": (1, nq.FalicovKimball, (0, 0.2), (1, 1), "linear"),
    "Hubbard, linear": (1, nq.Hubbard, (0, 0.2), (1, 1), "linear"),
    "Hubbard, cosine": (1, nq.Hubbard, (0, 0.2), (1, 1), "cosine"),
}

figure, panels = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
exponents = {}
for name, (panel, model, U, v, shape) in list(cases.items())[4 if quick else 0 :]:
    energies = [excitation(model, U, v, duration, shape=shape) for duration in durations]
    slopes = -np.diff(np.log2(energies))
    exponents[name] = slopes[-1]
    panels[panel].loglog(durations, energies, "o-", label=f"{name}: {slopes[-1]:.2f}")
    print(f"{name}: exponents from each doubling of τ", slopes.round(2))

theory, duration, U = ExcitationSpectrum.free(run(nq.Hubbard(U=0), 1)), 1.25, 0.5
amplitudes = [0, 0.87] if quick else [-0.3, 0, 0.3, 0.6, 0.87, 1.2, 1.5]
shapes = [{"shape": "oscillating", "amplitude": a, "cycles": 2} for a in amplitudes]
found = [excitation(nq.Hubbard, (0, U), (1, 1), duration, dt=0.0125, **shape) for shape in shapes]
ramps = [nq.Ramp(before=0, after=U, duration=duration, **shape) for shape in shapes]
predicted = [theory.excitation_energy(ramp) for ramp in ramps]
for row in zip(amplitudes, found, predicted, strict=True):
    print("a = {}: ΔE = {:.3e}, perturbation theory {:.3e}".format(*row))
panels[2].plot(amplitudes, found, "o", label="DMFT")
panels[2].plot(amplitudes, predicted, "k+:", label="adiabatic perturbation theory")

panels[0].set(xlabel="τ", ylabel="ΔE", title="Falicov-Kimball, linear ramps of v")
panels[1].set(xlabel="τ", ylabel="ΔE", title="ramps from U = 0 to 0.2")
panels[2].set(xlabel="a", ylabel="ΔE", title="r(x) = x + a sin 4πx, τ = 1.25")
for axes in panels[1 if quick else 0 :]:
    axes.legend(fontsize="small")
figure.savefig("14_ramps.png")
