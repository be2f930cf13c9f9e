import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neqdmft as nq
from neqdmft.thermalization import fit_relaxation

T = np.linspace(0, 10, 101)


@settings(max_examples=8)
@given(time=st.floats(1, 30), frequency=st.floats(1, 12), phase=st.floats(-3, 3))
def test_a_damped_cosine_is_recovered(time, frequency, phase):
    values = 0.2 + 1e-3 * np.exp(-T / time) * np.cos(frequency * T + phase)
    fit = fit_relaxation(T, values, t_min=1, oscillating=True)
    assert (fit.time, fit.frequency, fit.limit) == pytest.approx((time, frequency, 0.2), rel=1e-6)
    np.testing.assert_allclose(fit(T), values, atol=1e-9)


def test_a_known_limit_fixes_a_time_longer_than_the_run():
    values = 3 - 2 * np.exp(-T / 500) + 1e-4 * np.random.default_rng(0).normal(size=len(T))
    fit = fit_relaxation(T, values, limit=3)
    assert abs(fit.time - 500) < 2 * fit.time_error < 10
    assert (fit.limit, fit.limit_error, fit.amplitude) == pytest.approx((3, 0, -2), rel=1e-3)
    with pytest.warns(nq.AccuracyWarning, match="do not fix a relaxation time"):
        fit_relaxation(T, values)


@pytest.mark.filterwarnings("ignore::neqdmft.AccuracyWarning")
@pytest.mark.parametrize("memory", [1, 10])
def test_the_errors_cover_the_truth_for_white_and_correlated_noise(memory):
    random, scores = np.random.default_rng(1), []
    for _ in range(16):
        noise = np.convolve(random.normal(size=len(T) + memory - 1), np.ones(memory), "valid")
        fit = fit_relaxation(T, 1 + np.exp(-T / 3) + 2e-3 * noise / memory**0.5)
        scores.append([(fit.time - 3) / fit.time_error, (fit.limit - 1) / fit.limit_error])
    spread = np.sqrt(np.mean(np.square(scores), axis=0))
    assert np.all((spread > 0.2) & (spread < 1.1))


@pytest.mark.parametrize("t_min", [0.5, 2, 4])
def test_the_error_covers_a_faster_transient(t_min):
    fit = fit_relaxation(T, np.exp(-T / 4) + 0.3 * np.exp(-T / 0.7), t_min=t_min)
    assert fit.time_error / 5 < abs(fit.time - 4) < 1.5 * fit.time_error


@pytest.mark.parametrize("values", [1 / (1 + T), np.exp(-T / 3) * np.cos(4 * T), np.exp(T / 5), T])
def test_other_forms_are_reported(values):
    with pytest.warns(nq.AccuracyWarning, match="do not fix a relaxation time"):
        fit_relaxation(T, values)


def test_a_bath_damps_the_fermi_jump_at_twice_its_rate(run):
    result = run(nq.Hubbard(U=0), 1, 3, 0.05, baths=[nq.FermionBath(gamma=0.2, beta=1)])
    fit = fit_relaxation(result.t, result.fermi_jump())
    assert (fit.time, fit.limit) == pytest.approx((2.5, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("t", "values", "options", "message"),
    [
        (T, T[1:], {}, "values must have shape"),
        (T[::-1], T, {}, "must increase"),
        (T, T, {"t_min": 9.5}, "holds 6"),
        (T, 0 * T + 1, {}, "constant"),
        (T, T * np.nan, {}, "finite"),
    ],
)
def test_bad_input_is_refused(t, values, options, message):
    with pytest.raises(nq.InputError, match=message):
        fit_relaxation(t, values, **options)
