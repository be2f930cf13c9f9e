"""After a quench the Hubbard model thermalises, and the Falicov-Kimball model does not."""

import neqdmft as nq
from neqdmft.thermalization import falicov_kimball_limit, fit_relaxation, thermal_state

U, time = nq.Quench(before=1, after=3), nq.Transient(beta=5, t_max=8, dt=0.05)

hubbard = nq.solve(model=nq.Hubbard(U=U), lattice=nq.Bethe(), solver=nq.SecondBorn(), time=time)
figure = hubbard.plot("double_occupancy", label="Hubbard")
thermal = thermal_state(hubbard)
thermal.plot(figure)
d, limit = hubbard.observables["double_occupancy"], thermal.observables["double_occupancy"]
fit = fit_relaxation(hubbard.t, d, t_min=3, limit=limit)
print(f"T = {thermal.temperature:.4f}, relaxation time {fit.time:.2f} ± {fit.time_error:.2f}")

model, solver = nq.FalicovKimball(U=U), nq.FalicovKimballSolver()
frozen = nq.solve(model=model, lattice=nq.Bethe(), solver=solver, time=time)
frozen.plot(figure=figure, label="Falicov-Kimball")
thermal_state(frozen).plot(figure)
falicov_kimball_limit(frozen).plot(figure)
figure.savefig("thermalization.png")
