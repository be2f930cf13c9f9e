"""Quench the Fermi sea of the Bethe lattice to U = 2, 3.3 and 5, by quantum Monte Carlo.

The jump at the Fermi surface lingers on a plateau at U = 2, vanishes quickly at 3.3, and collapses
and revives at 5, where the double occupancy oscillates with a period near 2π/U.

Writes monte_carlo_quench.png and one result for each U into the working directory.
"""

import argparse
import math

import matplotlib.pyplot as plt

import neqdmft as nq

# The times that ten minutes on two threads reach, and about how fast the log of the phase falls.
REACH = {2.0: (6.0, 0.57), 3.3: (3.2, 1.1), 5.0: (2.1, 1.74)}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--seconds", type=float, default=600, help="for each U (default: 600)")
parser.add_argument("--t-max", type=float, help="by default as far as the time allows")
parser.add_argument("-U", type=float, nargs="+", choices=REACH, default=REACH)
options = parser.parse_args()

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for u in options.U:
    # The work for a given error grows as 1 / phase².
    reach, decay = REACH[u]
    reach += math.log(options.seconds / 600 * nq.get_threads() / 2) / (2 * decay)
    result = nq.solve(
        model=nq.Hubbard(U=nq.Quench(before=0, after=u)),
        lattice=nq.Bethe(v=1),
        solver=nq.CTINT(target_error=0, max_seconds=options.seconds, seed=1),
        time=nq.Transient(beta=math.inf, t_max=options.t_max or max(reach, 0.4), dt=0.05, order=6),
        progress=True,
    )
    result.save(f"monte_carlo_quench_{u:g}.h5", overwrite=True)
    sampling = result.statistics.monte_carlo
    print(f"U = {u:g}: {sampling.samples:.2g} samples at an average phase of {sampling.phase:.2g}")

    style = {"marker": ".", "linewidth": 1, "label": f"U = {u:g}"}
    name = "double_occupancy"
    left.errorbar(result.t, result.observables[name], result.errors[name], **style)
    right.errorbar(
        result.t, result.fermi_jump(), result.standard_error(nq.Result.fermi_jump), **style
    )

left.set(xlabel="t", ylabel="double occupancy")
right.set(xlabel="t", ylabel="jump at the Fermi surface")
left.legend()
figure.savefig("monte_carlo_quench.png", dpi=150)
