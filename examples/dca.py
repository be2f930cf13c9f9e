"""A quench on the square lattice in an 8 × 8 DCA: the Fermi edge fades faster at the antinode."""

import matplotlib.pyplot as plt

import neqdmft as nq

result = nq.solve(
    model=nq.Hubbard(U=nq.Quench(before=0, after=2)),
    lattice=nq.Square(mesh=24, v=1),
    embedding=nq.DCA(cluster=[8, 8]),
    solver=nq.IPT(),
    time=nq.Transient(beta=10, t_max=3, dt=0.05),
)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for label, k in {"(π/2, π/2)": [0.25, 0.25], "(π, 0)": [0.5, 0]}.items():
    left.plot(result.t, result.fermi_jump(k=k), label=label)
left.set(xlabel="$t$", ylabel=r"$\Delta n$")
left.legend()
result.momentum_distribution(t=3).plot(right)
figure.savefig("dca.png")
