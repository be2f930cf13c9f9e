"""An ac field turns repulsion into attraction where J₀(A) < 0 (review III.A.4)."""

import math
import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import j0

import neqdmft as nq

quick = "--quick" in sys.argv
U, frequency, beta, t_max = 1, 2 * math.pi, 3 if quick else 5, 3 if quick else 6
lattice = nq.Hypercubic(v=1, nodes=[48, 6] if quick else [128, 8])

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
amplitudes = np.linspace(0, 5, 101)
right.plot(amplitudes, j0(amplitudes), "k")
ends = {}
for A in [3.8] if quick else [0.5, 1, 1.5, 2, 3.3, 3.8]:
    driven = nq.solve(
        model=nq.Hubbard(U=U),
        lattice=lattice,
        solver=nq.IPT(),
        field=nq.ACField(amplitude=A * frequency, frequency=frequency),
        time=nq.Transient(beta=beta, t_max=t_max, dt=0.025, tolerance=1e-6),
    )
    scale = abs(j0(A))
    quenched = nq.solve(
        model=nq.Hubbard(U=nq.Quench(before=U, after=U / j0(A))),
        lattice=lattice,
        solver=nq.IPT(),
        time=nq.Transient(beta=beta, t_max=t_max * scale, dt=0.05 * scale, tolerance=1e-6),
    )
    d, reference = (r.observables["double_occupancy"] for r in (driven, quenched))
    (line,) = left.plot(driven.t, d, linewidth=1, label=f"A = {A}")
    left.plot(quenched.t / scale, reference, "--", color=line.get_color())
    right.plot(A, j0(A), "o", color=line.get_color())
    ends[A] = d[-40:].mean(), reference[-20:].mean()  # over the last period
    print(f"A = {A}: J₀ = {j0(A):.3f}, d = {ends[A][0]:.4f}, quench {ends[A][1]:.4f}")

left.axhline(0.25, color="k", linewidth=0.5)
right.axhline(0, color="k", linewidth=0.5)
left.set(xlabel="t", ylabel="double occupancy")
right.set(xlabel="A = E/Ω", ylabel="J₀(A)")
figure.legend(loc="outside right center")
figure.savefig("11_ac_field.png")
