"""Hund's coupling is switched on in a low-spin state, and mixes the two orbitals."""

import neqdmft as nq

result = nq.solve(
    model=nq.Kanamori(U=2, J=nq.Quench(before=0, after=0.6), crystal_field=[0.5, -0.5]),
    lattice=nq.Bethe(v=0.5),
    solver=nq.NCA(),
    time=nq.Transient(beta=3, t_max=2, dt=0.04),
)
for name in ["spin_squared", "density_0", "density_1"]:
    print(f"{name}: from {result.equilibrium[name]:.4f} to {result.observables[name][-1]:.4f}")
