import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import neqdmft as nq
from neqdmft.cli import main

RUN_FILE = """
model   = { kind = "falicov_kimball", U = 1, f_density = 0.4 }
lattice = { kind = "chain", v = 0.5, mesh = [4] }
field   = { A = "0.3*sin(3*t)" }
baths   = [{ kind = "fermion", gamma = 0.5 }]
solver  = { kind = "falicov_kimball" }
time    = { kind = "floquet", frequency = 3, beta = 2, accuracy = 1e-4 }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("floquet")
    (folder / "run.toml").write_text(RUN_FILE)
    arguments = ["run", str(folder / "run.toml"), "-o", str(folder / "run.h5")]
    outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert outcome.exit_code == 0
    assert "average" in outcome.output
    return folder


def test_a_loaded_result_is_the_computed_one(folder):
    result, loaded = nq.run(folder / "run.toml"), nq.load(folder / "run.h5")
    assert loaded.observables == pytest.approx(result.observables, abs=1e-12)
    assert (loaded.input, loaded.grid) == (result.input, result.grid)
    assert loaded.statistics.errors == pytest.approx(result.statistics.errors)
    for ask in (
        lambda r: r.hybridization["c"].lesser,
        lambda r: r.occupied_spectrum([0.3, 50], t=[0.2]),
        lambda r: r.momentum_distribution(t=0.4),
        lambda r: r.optical_conductivity([1.0]),
    ):
        assert np.abs(ask(loaded) - ask(result)).max() < 1e-10
    with h5py.File(folder / "run.h5") as file:
        assert file["averages/power"][()] == pytest.approx(result.observables["power"])
        assert file["observables/current"].shape == file["observables/t"].shape


def test_the_commands_take_it(folder):
    assert (folder / "run.png").stat().st_size > 10_000
    info = CliRunner().invoke(main, ["info", str(folder / "run.h5")], catch_exceptions=False)
    assert "floquet" in info.output
    assert "heat_flow_0" in info.output
    refused = CliRunner().invoke(main, ["converge", str(folder / "run.toml")])
    assert refused.exit_code == 2
    assert "statistics.errors" in refused.output


def test_plots_show_the_period_or_the_values(folder):
    result = nq.load(folder / "run.h5")
    (panel,) = result.plot("double_occupancy", figure=Figure()).axes
    assert np.array_equal(panel.lines[0].get_ydata(), result.time_resolved["double_occupancy"])
    nouns = nq.read_run_file(folder / "run.toml") | {"field": None, "time": nq.Steady(beta=2)}
    nq.solve(**nouns).save(folder / "steady.h5")
    (panel,) = nq.load(folder / "steady.h5").plot(figure=Figure()).axes
    assert "density" in [label.get_text() for label in panel.get_yticklabels()]


def test_a_damaged_file_is_refused(folder, tmp_path):
    nq.load(folder / "run.h5").save(tmp_path / "copy.h5")
    with h5py.File(tmp_path / "copy.h5", "r+") as file:
        file["grid"].attrs["points"] += 2
    with pytest.raises(nq.InputError, match="has the shape"):
        nq.load(tmp_path / "copy.h5")


def test_only_a_run_that_shows_progress_touches_the_lock_of_the_bars(monkeypatch, capsys):
    """Forks share that lock, so one that is killed with it would stop all others for ever."""
    nouns = {"model": nq.Hubbard(U=0), "lattice": "bethe", "solver": "ipt"}
    nouns |= {"baths": [nq.FermionBath(gamma=0.5)], "time": nq.Steady(beta=2, accuracy=1e-3)}
    nq.solve(**nouns, progress=True)
    assert "iterations" in capsys.readouterr().err
    monkeypatch.setattr("tqdm.tqdm.get_lock", None)
    assert nq.solve(**nouns).observables["density"] == pytest.approx(1, abs=1e-3)
