"""The review's sample program: an interaction quench in the Hubbard model."""

import neqdmft as nq

result = nq.solve(
    model=nq.Hubbard(U=nq.Quench(before=0, after=2)),
    lattice=nq.Bethe(v=1),
    solver=nq.IPT(),
    time=nq.Transient(beta=16, t_max=5, dt=0.02),
)
print(result.observables["double_occupancy"][-1])
result.plot(["double_occupancy", "kinetic_energy"]).savefig("quench.png")
