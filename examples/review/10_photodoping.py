"""Photo-doping, and the doublons' relaxation time against U (review III.A.3)."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import newton

import neqdmft as nq
from neqdmft.thermalization import fit_relaxation

quick = "--quick" in sys.argv


def run(U, amplitude=0, t_max=0, beta=5):
    pulse = nq.Field(E=f"{amplitude} * cos({U} * (t - 3)) * exp(-(t - 3)**2)")
    return nq.solve(
        model=nq.Hubbard(U=U),
        lattice=nq.Hypercubic(v=0.5**0.5, nodes=[24, 6] if quick else [48, 8]),
        solver=nq.NCA(),
        field=pulse if amplitude else None,
        time=nq.Transient(
            beta=beta, t_max=t_max, dt=min(0.1, 0.3 / U), tolerance=1e-6, imaginary_tolerance=1e-9
        ),
    )


def amplitude_for(U, energy):
    """Return the amplitude of the pulse that leaves this energy."""

    def excess(intensity):
        return run(U, intensity**0.5, t_max=6).observables["total_energy"][-1] - energy

    return newton(excess, 0.5, x1=1, tol=0.05 if quick else 1e-3) ** 0.5


figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
times = {}
for U in [2.5] if quick else [2, 2.5, 3, 3.5, 4]:
    thermal = run(U, beta=2).equilibrium  # T = 0.5
    amplitude = amplitude_for(U, thermal["total_energy"])
    result = run(U, amplitude, t_max=12 if quick else 20)
    d, limit = result.observables["double_occupancy"], thermal["double_occupancy"]
    fit = times[U] = fit_relaxation(result.t, d, t_min=8, limit=limit)
    (line,) = left.plot(result.t, d, label=f"U = {U}")
    left.plot(1.03 * result.t[-1], limit, "<", color=line.get_color())
    middle.semilogy(result.t, abs(d - limit))
    middle.semilogy(result.t[result.t > 8], abs(fit(result.t[result.t > 8]) - limit), "k:")
    right.errorbar(U, fit.time, fit.time_error, fmt="o")
    print(f"U = {U}: amplitude {amplitude:.3f}, τ = {fit.time:.2f} ± {fit.time_error:.2f}")

if not quick:
    U = np.array(list(times))
    alpha, offset = np.polyfit(U * np.log(U), np.log([fit.time for fit in times.values()]), 1)
    right.plot(U, np.exp(offset + alpha * U * np.log(U)), "k:")
    print(f"τ ∝ exp({alpha:.2f} U log U)")
left.set(xlabel="t", ylabel="double occupancy d")
middle.set(xlabel="t", ylabel="|d − thermal value|")
right.set(xlabel="U", ylabel="relaxation time", yscale="log")
figure.legend(loc="outside right center")
figure.savefig("10_photodoping.png")
