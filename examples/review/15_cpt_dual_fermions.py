"""CPT and dual fermions against the exact impurity (review II.E.1 and II.E.3).

The impurity holds a spin-up electron, and its hopping to the bath is switched on at t = 0.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neqdmft as nq

quick = "--quick" in sys.argv
switch, polarising = nq.Quench(before=0, after=1), nq.Quench(before=3, after=0)
time = nq.Transient(beta=5, t_max=3 if quick else 6, dt=0.075)


def chain(sites, hopping):
    """Return a chain of bath sites as its levels, and their couplings to the impurity."""
    k = np.pi * np.arange(1, sites + 1) / (sites + 1)
    levels, couplings = -2 * np.cos(k), hopping * np.sqrt(2 / (sites + 1)) * np.sin(k)
    return {"levels": levels.tolist(), "couplings": couplings.tolist(), "v": switch}


cases = {  # U, the bath and the reference system's bath
    "long chain": (1, chain(3 if quick else 5, 1), chain(1, 1)),
    "two sites": (2, chain(1, 0.5), chain(1, 0.4)),
}
figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
errors, curves = {}, {}
for axes, (case, (U, bath, reference)) in zip(panels, cases.items(), strict=True):
    methods = {
        "exact": (bath, nq.Exact(), "k"),
        "reference system": (reference, nq.Exact(), ":"),
        # Without a dual diagram Σ is the reference cluster's, which is CPT.
        "CPT, or zeroth order": (bath, nq.DualFermion(**reference, order=0), "--"),
        "first dual diagram": (bath, nq.DualFermion(**reference, order=1), "-"),
    }
    occupations = curves[case] = {}
    for method, (levels, solver, style) in methods.items():
        result = nq.solve(
            model=nq.Hubbard(U=U, zeeman=polarising),
            lattice=nq.Impurity(**levels),
            solver=solver,
            time=time,
        )
        n = occupations[method] = result.green["up"].density_matrix()[:, 0, 0].real
        axes.plot(result.t, n, style, label=method)
        errors[case, method] = abs(n - occupations["exact"]).max()
        print(f"{case}, {method}: n↑ is off by up to {errors[case, method]:.4f}")
    axes.set(xlabel="t", ylabel="n↑ on the impurity", title=f"{case}, U = {U}")

# The review's own CPT: the impurity and one free site are the cluster, and a lead is the rest.
result = nq.solve(
    model=nq.Hubbard(U=0),
    lattice=nq.OpenChain(sites=2, v=switch, right=nq.Lead()),
    embedding=nq.CPT(cluster=[2], parameters={"U": [1, 0], "zeeman": [polarising, 0]}),
    solver=nq.Exact(),
    time=time,
)
endless = (result.profile("density") + result.profile("magnetization"))[:, 0] / 2
panels[0].plot(result.t[::2], endless[::2], ".", color="C3", label="CPT, semi-infinite chain")
apart = abs(endless - curves["long chain"]["CPT, or zeroth order"])
print(f"CPT, semi-infinite against finite: {apart[result.t <= 3].max():.4f} up to t = 3")

panels[0].legend(handles=panels[0].lines[-1:])
panels[1].legend()
figure.savefig("15_cpt_dual_fermions.png")
