import numpy as np
import pytest

import neqdmft as nq
from neqdmft.contour import solve_dyson

MODEL = nq.FalicovKimball(U=nq.Quench(before=1, after="2.5 + sin(t)"), f_density=0.3, mu=0.4)
TIME = nq.Transient(beta=3, t_max=1.6, dt=0.04)
V = "1 - 0.2*sin(2*t)"


def test_g_is_the_average_over_the_f_occupation():
    result = nq.solve(model=MODEL, lattice=nq.Bethe(v=V), solver="falicov_kimball", time=TIME)
    delta = result.hybridization["c"]
    u = delta.grid.sample(MODEL.U)
    empty, full = (solve_dyson(sign * u / 2 - 0.4, delta) for sign in (-1, 1))
    for name in ("retarded", "lesser", "left_mixing"):
        average = getattr(0.7 * empty + 0.3 * full, name)[...]
        np.testing.assert_allclose(getattr(result.green["c"], name), average, atol=1e-7)
    double = 0.3 * full.density_matrix()[:, 0, 0].real
    np.testing.assert_allclose(result.observables["double_occupancy"], double, atol=1e-7)


@pytest.mark.parametrize(
    "lattice",
    [
        nq.Bethe(v=V),
        nq.Hypercubic(v=V, nodes=[200, 1]),
        nq.Chain(v=V, mesh=12),
        nq.Cubic(v="0.4 + 0.1*t", mesh=4, further_hopping=[0.2]),
        nq.DensityOfStates(dos="omega / 2", band=[0, 2], v=V, nodes=32),
    ],
    ids=lambda lattice: lattice.kind,
)
def test_density_and_energy_balance_with_changing_u_and_v(lattice):
    result = nq.solve(model=MODEL, lattice=lattice, solver="falicov_kimball", time=TIME)
    assert np.ptp(result.observables["total_energy"]) > 0.01
    assert max(result.statistics.drift.values()) < 1e-7
