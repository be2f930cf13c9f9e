"""Damped Bloch oscillations and the Wannier-Stark ladder (review III.A.2)."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import find_peaks

import neqdmft as nq

quick = "--quick" in sys.argv
v = 0.5**0.5  # the density of states is exp(−ε²)/√π, and the gap opens at U = √2

figure, (left, *panels) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
currents = {}
for U in [0, 1] if quick else [0.25, 0.5, 1, 1.5]:
    result = nq.solve(
        model=nq.FalicovKimball(U=U),
        lattice=nq.Hypercubic(v=v, nodes=[32, 16] if quick else [160, 28]),
        solver=nq.FalicovKimballSolver(),
        field=nq.DCField(amplitude=1),
        time=nq.Transient(
            beta=2 if quick else 10, t_max=8 if quick else 20, dt=0.125, tolerance=1e-6
        ),
    )
    j = currents[U] = result.observables["current"]
    left.plot(result.t, j, label=f"U = {U}", linewidth=1)
    print(
        f"U = {U}: |j| is up to {abs(j).max():.4f}, and {abs(j[-50:]).max():.4f} in the last period"
    )
left.set(xlabel="t", ylabel="current", title="F = 1", ylim=(-0.3, 0.45))
left.legend(ncols=3, fontsize="small", columnspacing=1)

# A weak bath makes the steady state unique, and broadens its lines by gamma.
omega = np.linspace(-2.5, 2.5, 1001)
peaks = {}
for F, axes in zip([1] if quick else [0.5, 1], panels, strict=False):
    steady = nq.solve(
        model=nq.FalicovKimball(U=0.5),
        lattice=nq.Hypercubic(v=v),
        solver=nq.FalicovKimballSolver(),
        field=nq.DCField(amplitude=F),
        baths=[nq.FermionBath(gamma=0.05 if quick else 0.005, beta=10)],
        time=nq.Floquet(frequency=F, accuracy=1e-3),
    )
    spectrum = steady.spectral_function(omega)
    axes.plot(omega, spectrum)
    axes.set(xlabel="ω", ylabel="A(ω)", title=f"U = 0.5, F = {F}")
    axes.vlines(np.arange(-2, 2.1, F), 0, spectrum.max(), color="lightgray", zorder=0)
    peaks[F] = omega[find_peaks(spectrum, prominence=0.01)[0]]
    print(f"F = {F}: peaks at", peaks[F].round(3))
figure.savefig("06_bloch_oscillations.png")
