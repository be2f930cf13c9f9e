"""The f level of a doped periodic Anderson model is raised, and charge flows into the band."""

import neqdmft as nq

result = nq.solve(
    model=nq.PeriodicAnderson(U=3, V=0.8, f_level=nq.Quench(before=0, after=1.5), mu=-0.3),
    lattice=nq.Bethe(v=0.5),
    solver=nq.NCA(),
    time=nq.Transient(beta=3, t_max=3, dt=0.05),
)
for name in ["f_density", "c_density", "density"]:
    print(f"{name}: from {result.equilibrium[name]:.4f} to {result.observables[name][-1]:.4f}")
