"""The Floquet spectrum and optical conductivity of a driven insulator (review III.A.4)."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neqdmft as nq

quick = "--quick" in sys.argv
gamma = 0.3 if quick else 0.05


def driven(amplitude, frequency):
    return nq.solve(
        model=nq.FalicovKimball(U=3),
        lattice=nq.Hypercubic(v=0.5**0.5),
        solver=nq.FalicovKimballSolver(),
        field=nq.ACField(amplitude=amplitude, frequency=frequency),
        baths=[nq.FermionBath(gamma=gamma, beta=20)],
        # The vertex is costly, hence the low accuracy. Σ has a pole of width gamma in the gap,
        # which the conductivity needs resolved though the local G does not.
        time=nq.Floquet(frequency=frequency, accuracy=1e-2, d_omega=0.7 * gamma),
    )


figure, panels = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
spectrum, *others = panels.flat
omega, energies = np.linspace(-4, 4, 161), np.linspace(-2, 2, 2 if quick else 21)
weight = driven(0.8, 1.8).spectral_function(omega, k=[[energy, 0] for energy in energies])
image = spectrum.pcolormesh(energies, omega, np.transpose(weight), norm="log", vmin=3e-3)
figure.colorbar(image, label="A(k, ω)")
spectrum.set(xlabel="ε, at ε̄ = 0", ylabel="ω", title="Ω = 1.8")

nu = np.array([0.4, 3]) if quick else np.arange(0.1, 5, 0.2)
equilibrium = driven(0, 3).optical_conductivity(nu, vertex=False).real
for frequency, axes in zip([2.7] if quick else [1.8, 2.7, 3.3], others, strict=False):
    result = driven(0.8, frequency)
    bubble = result.optical_conductivity(nu, vertex=False).real
    offsets = [-0.05] if quick else [-0.5, -0.2, -0.05, 0.05, 0.2, 0.5]
    near = frequency + np.array(offsets)
    full = [result.optical_conductivity([x]).real[0] for x in near]
    axes.plot(nu, equilibrium, color="gray", label="E = 0")
    axes.plot(nu, bubble, "--", label="E = 0.8, bubble")
    axes.plot(near, full, "o-", markersize=4, label="E = 0.8, with the vertex")
    axes.axvline(frequency, color="k", linestyle=":")
    axes.axhline(0, color="k", linewidth=0.5)
    axes.set(xlabel="ν", ylabel="Re σ(ν)", title=f"Ω = {frequency}")
    print(f"Ω = {frequency}: with the vertex, σ({near.round(2)}) = {np.round(full, 4)}")
    print(f"  the bubble lies between {bubble.min():.4f} and {bubble.max():.4f}")
others[0 if quick else 2].legend(fontsize="small", loc="upper left")
figure.savefig("12_floquet.png")
