"""Dielectric breakdown of the Mott insulator, and its threshold field (review III.A.2)."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neqdmft as nq

quick = "--quick" in sys.argv
fields = {
    3.5: [0.3, 0.4, 0.5, 0.6],
    4: [0.4, 0.5, 0.6, 0.8],
    4.5: [0.5, 0.6, 0.8, 1],
    5: [0.6, 0.7, 0.8, 1],
}
if quick:
    fields = {4: [0.6, 0.8]}

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
thresholds = {}
for U, F in fields.items():
    currents = []
    for amplitude in F:
        result = nq.solve(
            model=nq.Hubbard(U=U),
            lattice=nq.Hypercubic(v=0.5**0.5, nodes=[20, 12] if quick else [32, 16]),
            solver=nq.NCA(),
            field=nq.DCField(amplitude=amplitude, ramp=5),
            time=nq.Transient(
                beta=10,
                t_max=10 if quick else 14,
                dt=0.4 / max(U, 4),
                tolerance=1e-6,
                imaginary_tolerance=1e-9,
            ),
        )
        j = result.observables["current"]
        currents.append(j[result.t > result.t[-1] - 3].mean())
        if U == 4:
            left.semilogy(result.t[1:], j[1:], label=f"F = {amplitude}")
    x, y = 1 / np.array(F), np.divide(currents, F)
    slope, offset = np.polyfit(x, np.log(y), 1)
    thresholds[U] = -slope
    (dots,) = middle.semilogy(x, y, "o", label=f"U = {U}")
    middle.semilogy(x, np.exp(offset + slope * x), color=dots.get_color())
    print(f"U = {U}: F_th = {-slope:.3f}")

right.plot(thresholds.keys(), thresholds.values(), "ko")
if not quick:
    line = np.polynomial.Polynomial.fit(list(thresholds), list(thresholds.values()), 1)
    (zero,) = line.roots()
    right.plot([zero, 5], line(np.array([zero, 5])), "k:")
    print(f"F_th extrapolates to zero at U = {zero:.2f}")
left.set(xlabel="t", ylabel="current j", title="U = 4", ylim=(2e-5, None))
middle.set(xlabel="1/F", ylabel="j/F")
right.set(xlabel="U", ylabel="threshold field")
left.legend(fontsize="small")
middle.legend(fontsize="small")
figure.savefig("08_dielectric_breakdown.png")
