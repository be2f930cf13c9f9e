"""Drive a metal with a dc field, and see where the Joule heat goes.

Alone, the electrons heat up until the current dies. With a bath, the current settles at the value
at which the bath takes all the power. Writes dissipation.png into the working directory.
"""

import matplotlib.pyplot as plt

import neqdmft as nq

baths = {
    "no bath": [],
    "wide band": [nq.FermionBath(gamma=0.1)],
    "phonons": [nq.PhononBath(g=0.8, dos="omega * exp(-omega**2)", band=[0, 4])],
}

figure, (current, power) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for name, bath in baths.items():
    result = nq.solve(
        model=nq.Hubbard(U=2),
        lattice=nq.Chain(v=0.5, mesh=[32]),
        solver=nq.SecondBorn(),
        field=nq.Field(E=0.5),
        baths=bath,
        time=nq.Transient(beta=5, t_max=15, dt=0.05),
        progress=True,
    )
    (line,) = current.plot(result.t, result.observables["current"], label=name)
    power.plot(result.t, result.observables["power"], color=line.get_color())
    if bath:
        power.plot(result.t, result.observables["heat_flow_0"], "--", color=line.get_color())

current.set(xlabel="t", ylabel="current")
current.legend()
power.set(xlabel="t", ylabel="power (solid), heat flow (dashed)")
figure.savefig("dissipation.png", dpi=150)
