"""A bias drives a current through four correlated layers between two leads."""

import matplotlib.pyplot as plt

import neqdmft as nq

result = nq.solve(
    model=nq.Hubbard(U=2),
    lattice=nq.Chain(mesh=6, v=0.5),
    embedding=nq.Layers(
        count=4,
        parameters={"U": [1, 2, 2, 1]},
        left=nq.Lead(bias=0.5),
        right=nq.Lead(bias=-0.5),
    ),
    solver=nq.SecondBorn(),
    time=nq.Transient(beta=4, t_max=4, dt=0.08),
)
figure, panels = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for name, panel in zip(["density", "interlayer_current"], panels, strict=True):
    result.profile(name).plot(panel)
figure.savefig("layers.png")
