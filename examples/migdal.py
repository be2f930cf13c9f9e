"""A quench of the electron-phonon coupling sets the doped Holstein model's phonon ringing."""

import neqdmft as nq

result = nq.solve(
    model=nq.Holstein(omega=1, g=nq.Quench(before=0.3, after=0.5), density=0.8),
    lattice=nq.Bethe(v=1),
    solver=nq.Migdal(),
    time=nq.Transient(beta=5, t_max=15, dt=0.06),
)
print(f"the energy is conserved to {result.statistics.drift['energy']:.0e}")
result.plot(["phonon_displacement", "phonon_variance", "phonon_number"]).savefig("migdal.png")
