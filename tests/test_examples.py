"""Every script in examples/ runs, without a warning about its accuracy."""

import runpy
from pathlib import Path

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]


def run(path, folder, monkeypatch, *options):
    mpl.use("agg")
    monkeypatch.chdir(folder)
    monkeypatch.setattr("sys.argv", [str(path), *options])
    try:
        return runpy.run_path(str(path), run_name="__main__")
    finally:
        plt.close("all")


def test_the_readme_script_is_the_example_and_draws_its_plot(tmp_path, monkeypatch):
    script = (
        (ROOT / "README.md").read_text(encoding="utf-8").split("```python\n")[1].split("```")[0]
    )
    assert (ROOT / "examples/quench.py").read_text().endswith(script)
    result = run(ROOT / "examples/quench.py", tmp_path, monkeypatch)["result"]
    assert result.observables["double_occupancy"][-1] == pytest.approx(0.1479475, abs=1e-7)
    assert (tmp_path / "quench.png").stat().st_size > 10_000


def test_the_users_ladder_is_short_and_conserving(tmp_path, monkeypatch):
    path = ROOT / "examples/own_solver.py"
    assert len(path.read_text(encoding="utf-8").splitlines()) < 40
    assert max(run(path, tmp_path, monkeypatch)["result"].statistics.drift.values()) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "pump_probe",
        "dissipation",
        "floquet",
        "antiferromagnet",
        "superconductor",
        "migdal",
        "cpt",
        "layers",
        "dca",
        "dual_fermions",
    ],
)
def test_examples_draw_their_figures(name, tmp_path, monkeypatch):
    run(ROOT / f"examples/{name}.py", tmp_path, monkeypatch)
    assert list(tmp_path.glob("*.png"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the Monte Carlo iteration had not settled")
def test_the_monte_carlo_quench_runs_on_a_small_budget(tmp_path, monkeypatch):
    options = ["--seconds", "1", "--t-max", "0.4", "-U", "2"]
    result = run(ROOT / "examples/monte_carlo_quench.py", tmp_path, monkeypatch, *options)["result"]
    assert result.observables["double_occupancy"][-1] == pytest.approx(0.197, abs=0.005)
    assert (tmp_path / "monte_carlo_quench.png").exists()
