"""A quench of the electron-phonon coupling excites the phonon and binds pairs."""

import neqdmft as nq

result = nq.solve(
    model=nq.Holstein(omega=2, g=nq.Quench(before=0.3, after=0.7), phonon_states=8),
    lattice=nq.Bethe(v=0.5),
    solver=nq.NCA(),
    time=nq.Transient(beta=3, t_max=1.5, dt=0.05),
)
for name in ["phonon_number", "phonon_variance", "double_occupancy"]:
    print(f"{name}: from {result.equilibrium[name]:.4f} to {result.observables[name][-1]:.4f}")
