"""Quenches within the antiferromagnet, in third order: the order survives, or melts."""

import neqdmft as nq

figure = None
for U in 1.8, 1.2:
    result = nq.solve(
        model=nq.Hubbard(U=nq.Quench(before=2, after=U)),
        lattice=nq.Bethe(v=1),
        embedding=nq.Neel(),
        solver=nq.Perturbation(order=3, tadpoles="expanded"),
        time=nq.Transient(beta=11, t_max=12, dt=0.08),
    )
    figure = result.plot(["magnetization", "total_energy"], figure=figure, label=f"U = {U}")
figure.savefig("antiferromagnet.png")
