"""NCA, OCA and third order converge on Monte Carlo after a quench (review II.C.5)."""

import sys

import matplotlib.pyplot as plt

import neqdmft as nq

quick = "--quick" in sys.argv
beta, t_max = (1, 0.4) if quick else (5, 2.5)
methods = {"NCA": (nq.NCA(), ":"), "OCA": (nq.OCA(), "--"), "third order": (nq.TOA(), "-")}
quenches = {  # The expansion in U suits the initial metal, and the one around NCA the insulator.
    (3, 5): nq.CTINT(target_error=0, max_samples=20_000 if quick else 200_000, seed=1, chains=2),
    (5, 3): nq.BoldQMC(target_error=2e-3, seed=1, chains=2),
}
grid = {"beta": beta, "dt": 0.05, "order": 6, "tolerance": 1e-5}

figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
d = {}
for axes, (before, after) in zip(panels[:1] if quick else panels, quenches, strict=False):
    system = {"model": nq.Hubbard(U=nq.Quench(before=before, after=after)), "lattice": nq.Bethe()}
    time = nq.Transient(t_max=min(t_max, 0.8), **grid)
    exact = nq.solve(**system, solver=quenches[before, after], time=time)
    values, errors = exact.observables["double_occupancy"], exact.errors["double_occupancy"]
    axes.errorbar(exact.t, values, errors, fmt="k.", label="Monte Carlo")
    print(f"U = {before} → {after}, Monte Carlo: d(0) = {values[0]:.4f} ± {errors[0]:.4f}")
    time = nq.Transient(t_max=t_max, imaginary_tolerance=1e-9, **grid)
    for method, (solver, style) in methods.items():
        result = nq.solve(**system, solver=solver, time=time)
        curve = d[before, method] = result.observables["double_occupancy"]
        axes.plot(result.t, curve, style, label=method)
        print(f"  {method}: d(0) = {curve[0]:.4f}, d({t_max}) = {curve[-1]:.4f}")
    axes.set(xlabel="t", ylabel="double occupancy", title=f"U = {before} → {after}")

panels[0].legend()
figure.savefig("03_strong_coupling.png")
