"""Photoemission of the pumped Falicov-Kimball metal and insulator (review III.A.3)."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neqdmft as nq
from neqdmft.thermalization import thermal_state

quick = "--quick" in sys.argv
width, center, t_max = (1, 5, 12) if quick else (2, 12, 28)
pump = nq.SingleCyclePulse(amplitude=1, center=center, width=1)
omega, delays = np.linspace(-3.5, 3.5, 141), np.linspace(4 * width, t_max - 4 * width, 25)


def run(U, beta, field):
    return nq.solve(
        model=nq.FalicovKimball(U=U),
        lattice=nq.Hypercubic(v=0.5**0.5, nodes=[48, 10] if quick else [512, 16]),
        solver=nq.FalicovKimballSolver(),
        field=field,
        time=nq.Transient(beta=beta, t_max=t_max, dt=0.125, tolerance=1e-6),
    )


figure, rows = plt.subplots(2, 2, figsize=(10, 6), layout="constrained")
beta, nonthermal = 3 if quick else 10, {}
for U, (left, right) in zip([2] if quick else [0.5, 2], rows, strict=False):
    pumped = run(U, beta, pump)
    signal = pumped.photoemission(omega, t_probe=delays, width=width)
    signal.plot(left)
    left.set(title=f"U = {U}")

    thermal = thermal_state(pumped)
    cold, hot = (
        run(U, b, None).photoemission(omega, t_probe=delays[-1], width=width)
        for b in (beta, thermal.beta)
    )
    right.plot(omega, cold, color="gray", label="no pump")
    right.plot(omega, signal[-1], label=f"t = {delays[-1]:g}")
    right.plot(omega, hot, "--", label=f"thermal, T = {thermal.temperature:.2f}")
    right.set(xlabel="ω", ylabel="photoemission")
    right.legend()
    nonthermal[U] = abs(signal[-1] - hot).sum() / hot.sum()
    print(f"U = {U}: T = {thermal.temperature:.3f}, ∫|I − I_th| / ∫I_th = {nonthermal[U]:.4f}")
figure.savefig("09_photoemission.png")
