"""CPT and dual fermions against the exact impurity (review II.E.1 and II.E.3).

The impurity holds a spin-up electron, and its hopping to the bath is switched on at t = 0.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neqdmft as nq

quick = "--quick" in sys.argv


def chain(sites, hopping):
    """Return a chain of bath sites as its levels, and their couplings to the impurity."""
    k = np.pi * np.arange(1, sites + 1) / (sites + 1)
    levels, couplings = -2 * np.cos(k), hopping * np.sqrt(2 / (sites + 1)) * np.sin(k)
    switch = nq.Quench(before=0, after=1)
    return {"levels": levels.tolist(), "couplings": couplings.tolist(), "v": switch}


cases = {  # U, the bath and the reference system's bath
    "long chain": (1, chain(3 if quick else 5, 1), chain(1, 1)),
    "two sites": (2, chain(1, 0.5), chain(1, 0.4)),
}
figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
errors = {}
for axes, (case, (U, bath, reference)) in zip(panels, cases.items(), strict=True):
    methods = {
        "exact": (bath, nq.Exact(), "k"),
        "reference system": (reference, nq.Exact(), ":"),
        # Without a dual diagram Σ is the reference cluster's, which is CPT.
        "CPT, or zeroth order": (bath, nq.DualFermion(**reference, order=0), "--"),
        "first dual diagram": (bath, nq.DualFermion(**reference, order=1), "-"),
    }
    occupations = {}
    for method, (levels, solver, style) in methods.items():
        result = nq.solve(
            model=nq.Hubbard(U=U, zeeman=nq.Quench(before=3, after=0)),
            lattice=nq.Impurity(**levels),
            solver=solver,
            time=nq.Transient(beta=5, t_max=3 if quick else 6, dt=0.075),
        )
        n = occupations[method] = result.green["up"].density_matrix()[:, 0, 0].real
        axes.plot(result.t, n, style, label=method)
        errors[case, method] = abs(n - occupations["exact"]).max()
        print(f"{case}, {method}: n↑ is off by up to {errors[case, method]:.4f}")
    axes.set(xlabel="t", ylabel="n↑ on the impurity", title=f"{case}, U = {U}")

panels[1].legend()
figure.savefig("15_cpt_dual_fermions.png")
