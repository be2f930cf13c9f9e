import dataclasses
import json
import tracemalloc
from collections.abc import Mapping

import h5py
import numpy as np
import pytest

import neqdmft as nq
from neqdmft.contour import ContourFunction, ContourGrid, ImaginaryTime, Slice
from neqdmft.io import functions, hdf5

QUENCH = nq.Hubbard(U=nq.Quench(before=1, after=2), mu=0.3)
TIME = nq.Transient(beta=4, t_max=0.5, dt=0.05)
BASE = {"model": QUENCH, "lattice": nq.Bethe(), "solver": nq.SecondBorn(), "time": TIME}
RUNS = {
    "doped": {},
    "equilibrium": {"time": nq.Transient(beta=4, t_max=0)},
    "fewer steps than the order": {"time": nq.Transient(beta=4, t_max=0.1, dt=0.05)},
    "stopped": {"callback": lambda simulation: simulation.last_step == 8},
    "neel": {"model": nq.Hubbard(U="3 - t"), "embedding": nq.Neel()},
    "field": {"lattice": nq.Square(mesh=8), "field": nq.Field(A="t**2", direction=[1, 0.5])},
    "impurity": {"lattice": nq.Impurity(levels=[-1, 0.5], couplings=[0.4, 0.7])},
    "bath": {"baths": [{"kind": "fermion", "gamma": 0.1, "beta": 2, "mu": 0.2}]},
    "no self-energy": {"model": nq.FalicovKimball(U=1), "solver": nq.FalicovKimballSolver()},
    "two sites": {
        "lattice": nq.TightBinding(
            dispersion=lambda k: [
                [0.3, 1j + 0.5 * np.exp(2j * np.pi * k[0])],
                [-1j + 0.5 * np.exp(-2j * np.pi * k[0]), -0.2],
            ],
            mesh=[12],
        )
    },
}


def assert_same(a, b, seen):
    """Compare everything, and that what is one object in `a` is one in `b`."""
    if isinstance(a, ContourFunction) or dataclasses.is_dataclass(a):
        assert seen.setdefault(id(a), b) is b
    if isinstance(a, ContourFunction):
        assert (a.statistics, a.hermitian) == (b.statistics, b.hermitian)
        assert np.array_equal(a.matsubara, b.matsubara)
        for name in ("retarded", "advanced", "lesser", "left_mixing", "right_mixing"):
            np.testing.assert_allclose(getattr(b, name), getattr(a, name), rtol=0, atol=4e-15)
    elif isinstance(a, ContourGrid):
        assert repr(a) == repr(b)
        assert_same([a.t, a.tau, a.imaginary.poles], [b.t, b.tau, b.imaginary.poles], seen)
    elif dataclasses.is_dataclass(a):
        assert type(a) is type(b)
        for field in dataclasses.fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name), seen)
    elif isinstance(a, Mapping):
        assert list(a) == list(b)
        assert_same(list(a.values()), list(b.values()), seen)
    elif isinstance(a, list | tuple):
        for x, y in zip(a, b, strict=True):
            assert_same(x, y, seen)
    else:
        assert np.array_equal(a, b)


@pytest.mark.filterwarnings("ignore::neqdmft.errors.AccuracyWarning")
@pytest.mark.parametrize("name", RUNS)
def test_load_returns_what_solve_did(name, tmp_path, monkeypatch):
    monkeypatch.setattr(functions, "_BATCH_BYTES", 2000)
    result = nq.solve(**BASE | RUNS[name])
    result.save(tmp_path / "a.h5")
    assert_same(result, nq.load(tmp_path / "a.h5"), {})
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5"]


def test_any_name_of_an_observable_and_its_errors_survive(tmp_path):
    result = nq.solve(**BASE)
    names = ["z", "t", "a/b", "%74", ".", "⟨S_z⟩"]
    result = dataclasses.replace(
        result,
        observables={name: i + result.t for i, name in enumerate(names)},
        errors={"a/b": result.t**2},
    )
    result.save(tmp_path / "a.h5")
    assert_same(result, nq.load(tmp_path / "a.h5"), {})


def test_h5py_alone_reads_the_documented_layout(tmp_path):
    result = nq.solve(**BASE)
    result.save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.attrs["format_version"] == 1
        assert file.attrs["package_version"].decode() == nq.__version__
        assert json.loads(file["input"][()])["model"]["U"] == {"before": 1, "after": 2}
        assert np.array_equal(file["observables/t"], result.t)
        assert np.array_equal(file["grid/tau"], result.tau)
        assert file["sites/0/up"] == file["sites/0/down"]
        green, (n, m) = file["sites/0/up/green"], np.tril_indices(len(result.t))
        diagonal = np.flatnonzero(n == m)
        np.testing.assert_allclose(green["retarded"][diagonal], -1j, atol=1e-9)
        density = 2 * green["lesser"][diagonal, 0, 0].imag
        np.testing.assert_allclose(density, file["observables/density"], atol=1e-14)
        np.testing.assert_allclose(green["lesser"], result.green["up"].lesser[...][n, m])


def test_data_files_are_kept_as_the_run_saw_them(tmp_path):
    table = tmp_path / "u.csv"
    table.write_bytes(contents := b"t,U\n0,1\n1,2\n")
    result = nq.solve(**BASE | {"model": nq.Hubbard(U={"file": table})})
    table.write_text("changed")
    result.save(tmp_path / "a.h5")
    nq.load(tmp_path / "a.h5").save(tmp_path / "b.h5")
    assert nq.load(tmp_path / "b.h5").input_files == {str(table): contents}


def test_a_bosonic_matrix_function_without_symmetry(tmp_path):
    grid = ContourGrid(ImaginaryTime.for_cutoff(2, 5), dt=0.1, steps=9)
    random = np.random.default_rng(1)

    def noise(step):
        shape = (2 * grid.width(step) + len(grid.tau), 2, 4)
        return Slice(grid, step, random.uniform(size=shape).view(complex), 1, None)

    function = ContourFunction.from_slices(noise, noise)
    with hdf5.writing(tmp_path / "a.h5", "function", overwrite=False) as file:
        functions.write_function(file, function)
        assert_same(function, functions.read_function(file, grid, 2), {})
    assert not function.hermitian


@pytest.mark.slow
def test_saving_needs_little_memory(tmp_path):
    function = ContourFunction(ContourGrid(ImaginaryTime.for_cutoff(2, 5), dt=0.1, steps=2000))
    tracemalloc.start()
    with hdf5.writing(tmp_path / "a.h5", "function", overwrite=False) as file:
        functions.write_function(file, function)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "a.h5").stat().st_size / 4
