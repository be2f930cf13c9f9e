"""The singlets of a Kondo insulator weaken when the exchange is ramped down."""

import neqdmft as nq

result = nq.solve(
    model=nq.KondoLattice(J="3 - 2 * tanh(t)**2"),
    lattice=nq.Bethe(v=0.5),
    solver=nq.NCA(),
    time=nq.Transient(beta=4, t_max=3, dt=0.05),
)
for name in ["spin_correlation", "double_occupancy"]:
    print(f"{name}: from {result.equilibrium[name]:.4f} to {result.observables[name][-1]:.4f}")
