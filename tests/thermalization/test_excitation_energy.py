import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import entr, expit

import neqdmft as nq
from neqdmft.thermalization import ExcitationSpectrum, adiabatic_state, excitation_energy

OSCILLATING = {"shape": "oscillating", "amplitude": 0.87, "cycles": 2}


@pytest.mark.slow
def test_rescaling_the_hamiltonian_excites_nothing(run):
    U, v = (nq.Ramp(before=x, after=1.8 * x, duration=1, shape="linear") for x in (1, 0.5))
    result = run(nq.Hubbard(U=U), 2, 1, 0.05, lattice=nq.Bethe(v=v))
    assert adiabatic_state(result, t=0.5).beta == pytest.approx(2 / 1.4, rel=1e-6)
    assert abs(excitation_energy(result)) < 1e-7


@pytest.mark.parametrize(
    ("before", "after"), [(0.2, 0.5), pytest.param(1.5, 0.2, marks=pytest.mark.slow)]
)
def test_the_adiabatic_state_keeps_the_entropy_of_free_electrons(run, before, after):
    band = -2 * np.cos(2 * np.pi * np.arange(8) / 8)

    def entropy(beta, zeeman):
        return entr(expit(beta * np.add.outer(band, [zeeman, -zeeman]))).sum()

    model = nq.Hubbard(U=0, zeeman=nq.Quench(before=before, after=after))
    slow = adiabatic_state(run(model, 1, lattice=nq.Chain(mesh=8)))
    beta = brentq(lambda beta: entropy(beta, after) - entropy(1, before), 0.1, 10)
    assert slow.beta == pytest.approx(beta, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "keys", "shape"),
    [
        (nq.Hubbard, {}, {"shape": "smooth"}),
        pytest.param(nq.Hubbard, {"mu": 0.5}, {"shape": "linear"}, marks=pytest.mark.slow),
        pytest.param(nq.Hubbard, {}, OSCILLATING, marks=pytest.mark.slow),
        pytest.param(nq.FalicovKimball, {}, {"shape": "cosine"}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_small_ramp_follows_perturbation_theory(run, model, keys, shape):
    ramp = nq.Ramp(before=0, after=0.05, duration=2, **shape)
    result = run(model(U=ramp, **keys), 5, 2, 0.04)
    expected = ExcitationSpectrum.free(result).excitation_energy(ramp)
    assert excitation_energy(result) == pytest.approx(expected, rel=1e-3)


def test_free_and_measured_spectra_agree(run):
    models = [
        nq.FalicovKimball(U=nq.Quench(before=0, after=u), f_density=0.3, mu=0.6)
        for u in (0.01, -0.01)
    ]
    up, down = (run(model, 2, 16, 0.16) for model in models)
    response = (up.observables["double_occupancy"] - down.observables["double_occupancy"]) / 0.02
    free, measured = ExcitationSpectrum.free(up), ExcitationSpectrum.measured(up.t, response)
    omega = np.linspace(-5, 5, 21)
    assert free(2) > 0.01
    np.testing.assert_allclose(measured(omega), free(omega), atol=1e-4)
    for protocol in (nq.Quench(before=0, after=1), nq.Ramp(before=0, after=1, duration=3)):
        expected = free.excitation_energy(protocol)
        assert measured.excitation_energy(protocol) == pytest.approx(expected, rel=1e-3)
    with pytest.warns(nq.AccuracyWarning, match="only up to the duration 8"):
        measured.excitation_energy(nq.Ramp(before=0, after=1, duration=9))


@pytest.mark.slow
def test_a_hopping_ramp_in_the_falicov_kimball_insulator(run):
    model, ramp = nq.FalicovKimball(U=4), nq.Ramp(before=0.995, after=1.005, duration=1)
    quenches = {v: nq.Bethe(v=nq.Quench(before=1, after=v)) for v in (1.01, 0.99)}
    runs = {v: run(model, 20, 10, lattice=lattice) for v, lattice in quenches.items()}
    up, down = (result.observables["kinetic_energy"] / v for v, result in runs.items())
    spectrum = ExcitationSpectrum.measured(runs[1.01].t, (up - down) / 0.02)
    result = run(model, 20, 1, 0.025, lattice=nq.Bethe(v=ramp))
    assert excitation_energy(result) == pytest.approx(spectrum.excitation_energy(ramp), rel=2e-3)


@pytest.mark.parametrize(
    ("model", "shape", "power"),
    [(nq.FalicovKimball, "linear", 1), (nq.Hubbard, "linear", 2), (nq.Hubbard, "smooth", 3)],
)
def test_the_exponents_of_slow_ramps(run, model, shape, power):
    spectrum = ExcitationSpectrum.free(run(model(U=0), 2000))
    ramps = [nq.Ramp(before=0, after=1, duration=tau, shape=shape) for tau in (40, 80)]
    fast, slow = map(spectrum.excitation_energy, ramps)
    assert np.log2(fast / slow) == pytest.approx(power, abs=0.03)


def test_bad_input_is_refused(run):
    with pytest.raises(nq.InputError, match="needs U = 0"):
        ExcitationSpectrum.free(run(nq.Hubbard(U=1), 1))
    with pytest.raises(nq.InputError, match="too few for a continuum"):
        ExcitationSpectrum.free(run(nq.Hubbard(U=0), 1, lattice=nq.Chain(mesh=8)))
    for t in (np.arange(5.0), np.arange(1.0, 30), np.arange(30.0) ** 2, np.zeros(0)):
        with pytest.raises(nq.InputError, match="even steps"):
            ExcitationSpectrum.measured(t, t)
    with pytest.raises(nq.InputError, match="expected a Ramp"):
        ExcitationSpectrum.measured(np.arange(30), np.ones(30)).excitation_energy("t")
    with pytest.raises(nq.InputError, match="baths"):
        excitation_energy(run(nq.Hubbard(U=0), 1, baths=[nq.FermionBath(gamma=0.1, beta=1)]))
