"""Phonons screen the repulsion when the coupling is switched on."""

import neqdmft as nq

result = nq.solve(
    model=nq.HubbardHolstein(U=2, omega=2, g=nq.Quench(before=0, after=0.8), phonon_states=8),
    lattice=nq.Bethe(v=0.5),
    solver=nq.NCA(),
    time=nq.Transient(beta=3, t_max=1.5, dt=0.05),
)
for name in ["double_occupancy", "phonon_number"]:
    print(f"{name}: from {result.equilibrium[name]:.4f} to {result.observables[name][-1]:.4f}")
