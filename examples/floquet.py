"""A Mott insulator under a laser: its spectrum, its distribution and its conductivity."""

import matplotlib.pyplot as plt
import numpy as np

import neqdmft as nq

omega = np.linspace(-4, 4, 321)
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
for amplitude in (0.0, 1.0):
    result = nq.solve(
        model=nq.FalicovKimball(U=3),
        lattice=nq.Chain(v=0.5, mesh=16),
        solver=nq.FalicovKimballSolver(),
        field=nq.ACField(amplitude=amplitude, frequency=2.7),
        baths=[nq.FermionBath(gamma=0.1, beta=5)],
        time=nq.Floquet(frequency=2.7, accuracy=1e-3),
    )
    found = result.observables
    print(f"E = {amplitude}: d = {found['double_occupancy']:.4f}, heat {found['heat_flow_0']:.4f}")
    left.plot(omega, result.spectral_function(omega), label=f"E = {amplitude}")
    middle.plot(omega, result.distribution_function(omega))
    probe = np.linspace(0.4, 4.8, 12)
    right.plot(probe, result.optical_conductivity(probe).real)

left.set(xlabel="ω", ylabel="A(ω)")
middle.set(xlabel="ω", ylabel="f(ω)")
right.set(xlabel="ω", ylabel="Re σ(ω)")
left.legend()
figure.savefig("floquet.png", dpi=150)
