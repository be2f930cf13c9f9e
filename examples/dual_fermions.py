"""The two-site test of dual fermions (review II.E.3).

An impurity with U = 2 holds a spin-up electron, and its hopping 0.5 to one bath site is switched
on. The reference system has the hopping 0.4. Writes dual_fermions.png into the working directory.
"""

import matplotlib.pyplot as plt

import neqdmft as nq

switch = nq.Quench(before=0, after=1)
reference = {"levels": [0], "couplings": [0.4], "v": switch}
system = nq.Impurity(levels=[0], couplings=[0.5], v=switch)
methods = {
    "exact": (system, nq.Exact()),
    "reference alone": (nq.Impurity(**reference), nq.Exact()),
    "zeroth order": (system, nq.DualFermion(**reference, order=0)),
    "first order": (system, nq.DualFermion(**reference)),
}

figure, axes = plt.subplots(layout="constrained")
occupations = {}
for name, (lattice, solver) in methods.items():
    result = nq.solve(
        model=nq.Hubbard(U=2, zeeman=nq.Quench(before=3, after=0)),
        lattice=lattice,
        solver=solver,
        time=nq.Transient(beta=5, t_max=6, dt=0.075),
    )
    occupations[name] = result.green["up"].density_matrix()[:, 0, 0].real
    axes.plot(result.t, occupations[name], label=name)
    print(f"{name}: off by up to {abs(occupations[name] - occupations['exact']).max():.4f}")

axes.set(xlabel="t", ylabel="n↑ on the impurity")
axes.legend()
figure.savefig("dual_fermions.png", dpi=150)
