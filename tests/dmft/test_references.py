"""Against NESSi (libcntr d69e075), whose numbers are converged to 3e-8 or better."""

import numpy as np
import pytest

import neqdmft as nq

QUENCH = nq.Hubbard(U=nq.Quench(before=0, after=2))
PULSE = nq.Field(A="0.8*exp(-(t-3)**2/1.28)*sin(3*(t-3))", direction=[1, 1])

# The nouns, beta, and observables at t = 0, 0.5, 1 and 2.
CASES = {
    "ipt": (
        {"model": QUENCH, "lattice": nq.Bethe(), "solver": nq.IPT()},
        16,
        {
            "double_occupancy": [0.25, 0.177485613, 0.133328487, 0.147066224],
            "total_energy": [-0.844749619, -0.844841590, -0.846772695, -0.848520859],
        },
    ),
    "second_born": (
        {"model": QUENCH, "lattice": nq.Bethe(), "solver": nq.SecondBorn()},
        16,
        {
            "double_occupancy": [0.25, 0.181488931, 0.152459614, 0.170024165],
            "kinetic_energy": [-0.844749619, -0.707727481, -0.649668847, -0.684797948],
        },
    ),
    "falicov_kimball": (
        {
            "model": nq.FalicovKimball(U=nq.Quench(before=1, after=3)),
            "lattice": nq.Bethe(),
            "solver": nq.FalicovKimballSolver(),
        },
        5,
        {
            "double_occupancy": [0.152021524, 0.114449804, 0.082598907, 0.106735190],
            "total_energy": [-0.654845283] * 4,
        },
    ),
    "square_pulse": (
        {
            "model": nq.Hubbard(U=1.5),
            "lattice": nq.Square(v=0.5, mesh=8),
            "field": PULSE,
            "solver": nq.IPT(),
        },
        5,
        {
            "double_occupancy": [0.171704438, 0.171704501, 0.171703741, 0.171418054],
            "current_x": [-0.000003156, 0.001853753, -0.003778632, 0.023987545],
        },
    ),
    "hypercubic_dc": (
        {
            "model": nq.FalicovKimball(U=1),
            "lattice": nq.Hypercubic(v=0.5**0.5, nodes=[128, 12]),
            "field": nq.Field(E=1),
            "solver": nq.FalicovKimballSolver(),
        },
        10,
        {
            "kinetic_energy": [-0.209946756, -0.185383478, -0.128279138, -0.018270547],
            "current": [0, 0.097865010, 0.160753990, 0.170557461],
        },
    ),
    "neel": (
        {
            "model": nq.Hubbard(U=nq.Quench(before=2.5, after=2)),
            "lattice": nq.Bethe(),
            "embedding": nq.Neel(),
            "solver": nq.SecondBorn(),
        },
        20,
        {
            "magnetization": [0.663685733, 0.624494090, 0.560495987, 0.450569851],
            "total_energy": [-0.927766134] * 4,
        },
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_observables_agree_with_nessi(name):
    nouns, beta, expected = CASES[name]
    result = nq.solve(**nouns, time=nq.Transient(beta=beta, t_max=2, dt=0.025))
    for observable, values in expected.items():
        np.testing.assert_allclose(
            result.observables[observable][[0, 20, 40, 80]], values, atol=1e-7
        )
