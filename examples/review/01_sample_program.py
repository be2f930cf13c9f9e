"""The sample program: d(t) after quenches from U = 0 at β = 16, in bare second order."""

import sys

import matplotlib.pyplot as plt

import neqdmft as nq

quick = "--quick" in sys.argv

figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
d = {}
for U in [2] if quick else [0.5, 1, 1.5, 2, 2.5]:
    result = nq.solve(
        model=nq.Hubbard(U=nq.Quench(before=0, after=U)),
        lattice=nq.Bethe(v=1),
        solver=nq.IPT(),
        time=nq.Transient(beta=16, t_max=5, dt=0.05),
    )
    d[U] = result.observables["double_occupancy"]
    axes.plot(result.t, d[U], label=f"U = {U}")
    print(f"U = {U}: d(5) = {d[U][-1]:.6f}, energy drift {result.statistics.drift['energy']:.1e}")

axes.set(xlabel="t", ylabel="double occupancy")
figure.legend(loc="outside right center")
figure.savefig("01_sample_program.png")
