"""A Hamiltonian of one's own: a driven vibration modulates the interaction of a Mott insulator."""

import neqdmft as nq

up, down, b = nq.fermion("up"), nq.fermion("down"), nq.boson("b", states=7)
x = b + b.dag
H = (4 + 0.5 * x) * (nq.number(up) - 0.5) * (nq.number(down) - 0.5)
H += 2 * nq.number(b) + x * "0.4 * sin(2*t)"

result = nq.solve(
    model=nq.LocalModel(H=H, measure={"displacement": x, "vibrons": nq.number(b)}),
    lattice=nq.Bethe(v=0.5),
    solver=nq.NCA(),
    time=nq.Transient(beta=3, t_max=1.5, dt=0.05),
)
for name in ["displacement", "vibrons", "double_occupancy"]:
    print(f"{name}: from {result.equilibrium[name]:.4f} to {result.observables[name][-1]:.4f}")
