"""The energy that ramps of U leave in the Hubbard model, beside perturbation theory."""

import neqdmft as nq
from neqdmft.thermalization import ExcitationSpectrum, excitation_energy

print("shape         run        perturbation theory")
for shape in [
    {"shape": "linear"},
    {"shape": "smooth"},
    {"shape": "oscillating", "amplitude": 0.87, "cycles": 2},
]:
    ramp = nq.Ramp(before=0, after=0.2, duration=1.25, **shape)
    result = nq.solve(
        model=nq.Hubbard(U=ramp),
        lattice=nq.Bethe(),
        solver=nq.SecondBorn(),
        time=nq.Transient(beta=20, t_max=ramp.duration, dt=0.025),
    )
    theory = ExcitationSpectrum.free(result).excitation_energy(ramp)
    print(f"{ramp.shape:13} {excitation_energy(result):.3e}  {theory:.3e}")
