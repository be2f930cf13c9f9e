"""Doublons are created when the interaction of a Mott insulator is lowered."""

import neqdmft as nq

result = nq.solve(
    model=nq.Hubbard(U=nq.Quench(before=8, after=5)),
    lattice=nq.Bethe(v=1),
    solver=nq.NCA(),
    time=nq.Transient(beta=5, t_max=3, dt=0.04),
)
for name in ["double_occupancy", "kinetic_energy"]:
    print(f"{name}: from {result.equilibrium[name]:.4f} to {result.observables[name][-1]:.4f}")
