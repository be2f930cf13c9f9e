import dataclasses

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import neqdmft as nq


def solve(t_max=1.0, **changes):
    nouns = {"model": nq.Hubbard(U=nq.Quench(before=1, after=2), mu=0.2), "lattice": "bethe"}
    time = nq.Transient(beta=3, t_max=t_max, dt=0.05)
    return nq.solve(**nouns | changes, solver="second_born", time=time)


@pytest.fixture(scope="module")
def result():
    return solve()


def panels(figure):
    return {panel.get_label(): panel for panel in figure.axes}


def test_each_observable_is_drawn_without_a_display(result, tmp_path):
    from matplotlib import pyplot

    matplotlib.use("agg")
    figure = result.plot()
    figure.savefig(tmp_path / "a.png", dpi=30)
    pyplot.close(figure)
    assert panels(figure).keys() == result.observables.keys()
    for name, panel in panels(figure).items():
        assert np.array_equal(panel.lines[0].get_data(), [result.t, result.observables[name]])
    before = panels(figure)["total_energy"].lines[1].get_ydata()
    assert before == [result.equilibrium["total_energy"]]


def test_drift_is_not_blown_up_but_a_weak_signal_is():
    weak = solve(model=nq.Hubbard(U=1, mu=0.2), lattice=nq.Chain(mesh=16), field={"A": "1e-5*t"})
    drawn = panels(weak.plot(["density", "current", "current_x"], figure=Figure()))
    assert np.ptp(drawn["density"].get_ylim()) > 0.05
    assert np.ptp(drawn["current"].get_ylim()) < 1.2 * np.ptp(weak.observables["current"])
    assert len(drawn["current"].lines) == 1


def test_errors_are_a_band(result):
    noisy = dataclasses.replace(result, errors={"density": np.full(len(result.t), 0.3)})
    (panel,) = noisy.plot("density", figure=Figure()).axes
    band = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert np.ptp(band) == pytest.approx(0.6, abs=1e-6)
    assert np.ptp(panel.get_ylim()) > 0.6


def test_results_are_compared_in_one_figure(result):
    figure = result.plot("density", figure=Figure(), label="a")
    other = solve(model=nq.Hubbard(U=1, mu=-1))
    (panel,) = other.plot(figure=figure, label="b").axes
    assert [text.get_text() for text in panel.get_legend().get_texts()] == ["a", "b"]
    assert panel.lines[0].get_color() != panel.lines[1].get_color()
    low, high = panel.get_ylim()
    assert low < other.observables["density"][0] < result.observables["density"][0] < high


def test_an_equilibrium_run_shows_its_values():
    result = solve(t_max=0)
    (panel,) = result.plot(figure=Figure()).axes
    shown = [float(text.get_text()) for text in panel.texts]
    assert shown == pytest.approx([x[0] for x in result.observables.values()], rel=1e-5)


@pytest.mark.parametrize(("names", "cause"), [("densty", "mean 'density'"), ([], "at least one")])
def test_wrong_names_are_refused(result, names, cause):
    with pytest.raises(nq.InputError, match=cause):
        result.plot(names)
