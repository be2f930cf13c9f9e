"""What may differ between a checkpoint and the run that resumes it, and what may not."""

import json
import re
from dataclasses import replace

import h5py
import numpy as np
import pytest

import neqdmft as nq
from resuming import difference, until

TIME = nq.Transient(beta=2, t_max=0.3, dt=0.05, order=4)
NOUNS = {"model": nq.Hubbard(U=0.5), "lattice": nq.Bethe(v=0.5), "solver": nq.IPT(), "time": TIME}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "c.h5"
    nq.solve(**NOUNS, checkpoint=path)
    return path


@pytest.fixture
def path(saved, tmp_path):
    (tmp_path / "c.h5").write_bytes(saved.read_bytes())
    return tmp_path / "c.h5"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": nq.Hubbard(U=0.6)}, "model.U = 0.5, not 0.6"),
        ({"model": nq.Hubbard(U=0.5, mu=0.1)}, "model.mu"),
        ({"solver": nq.SecondBorn()}, "solver.kind = 'ipt', not 'second_born'"),
        ({"time": replace(TIME, dt=0.025)}, "time.dt = 0.05, not 0.025"),
        ({"time": replace(TIME, t_max=0.2)}, "past time.t_max = 0.2"),
        ({"baths": [nq.FermionBath(gamma=0.1)]}, "baths"),
        ({"embedding": nq.Neel()}, "embedding.kind"),
        ({"time": nq.Steady(beta=2), "baths": [nq.FermionBath(gamma=0.1)]}, "time.kind"),
    ],
)
def test_other_physics_is_refused_by_its_key(change, words, saved, path):
    with pytest.raises(nq.InputError, match=re.escape(words)):
        nq.solve(**NOUNS | change, checkpoint=path, resume=True)
    assert path.read_bytes() == saved.read_bytes()


def test_a_function_is_known_by_its_values_so_far(tmp_path):
    def pulse_at(centre):
        return NOUNS | {
            "model": nq.Hubbard(U=lambda t: 0.5 + max(0.01 - (t - centre) ** 2, 0) ** 2)
        }

    nq.solve(**pulse_at(5), checkpoint=tmp_path / "c.h5")
    with pytest.raises(nq.InputError, match=r"model\.U = 0\.5 at t = 0\.2, not 0\.50005"):
        nq.solve(**pulse_at(0.25), resume=tmp_path / "c.h5")
    later = until(pulse_at(0.6), 0.7)
    assert difference(nq.solve(**later, resume=tmp_path / "c.h5"), nq.solve(**later)) < 1e-12


def test_a_data_file_is_known_by_its_contents(tmp_path):
    def table(name, last):
        (tmp_path / name).write_text(f"0,0.5\n0.2,0.5\n0.4,0.5\n0.6,{last}\n")
        return NOUNS | {"model": nq.Hubbard(U={"file": str(tmp_path / name)})}

    nq.solve(**table("u.csv", 0.5), checkpoint=tmp_path / "c.h5")
    assert len(nq.solve(**table("moved.csv", 0.5), resume=tmp_path / "c.h5").t) == 7
    with pytest.raises(nq.InputError, match=r"model\.U\.file"):
        nq.solve(**table("u.csv", 0.6), resume=tmp_path / "c.h5")


def test_a_solver_that_no_longer_gives_the_same_is_refused_unless_the_release_differs(tmp_path):
    class Scaled(nq.solvers.WeakCoupling):
        def __init__(self, factor):
            self.factor = factor

        def diagrams(self, site, step):
            g = site.green["up"][step]
            return {"up": self.factor * g * g * g.reversed()}

    nq.solve(**NOUNS | {"solver": Scaled(1)}, checkpoint=(path := tmp_path / "c.h5"))
    changed = NOUNS | {"solver": Scaled(0.9)}
    with pytest.raises(nq.InputError, match="another run, with double_occupancy = "):
        nq.solve(**changed, resume=path)
    with h5py.File(path, "r+") as file:
        file.attrs["package_version"] = np.bytes_(b"0.0.1")
    with pytest.warns(nq.AccuracyWarning, match=r"neqdmft 0\.0\.1 found double_occupancy"):
        resumed = nq.solve(**changed, resume=path)
    assert difference(resumed, nq.solve(**changed)) < 1e-8


def test_a_key_that_an_earlier_release_lacked_has_its_default(path):
    with h5py.File(path, "r+") as file:
        tables = json.loads(file.pop("input")[()])
        del tables["time"]["tolerance"]
        file["input"] = np.bytes_(json.dumps(tables).encode())
    assert len(nq.solve(**until(NOUNS, 0.4), resume=path).t) == 9
    with pytest.raises(nq.InputError, match=r"time\.tolerance = 1e-08, not 1e-06"):
        nq.solve(**NOUNS | {"time": replace(TIME, tolerance=1e-6)}, resume=path)


def test_bad_arguments_and_files(path, saved, tmp_path):
    (tmp_path / "cut.h5").write_bytes(saved.read_bytes()[:-2000])
    for options, words in [
        ({"checkpoint": path}, "exists already; go on from it with resume=True"),
        ({"checkpoint": path, "resume": saved}, "exists already"),
        ({"resume": True}, "need the name of a checkpoint"),
        ({"checkpoint_every": 5}, "need the name of a checkpoint"),
        ({"checkpoint": tmp_path / "n.h5", "checkpoint_every": -1}, "at least 0"),
        ({"checkpoint": tmp_path / "n.h5", "checkpoint_every": "1h"}, "real number"),
        ({"checkpoint": tmp_path / "no/n.h5"}, "folder does not exist"),
        ({"checkpoint": True}, "True"),
        ({"resume": tmp_path / "none.h5"}, "does not exist"),
        ({"checkpoint": tmp_path / "cut.h5", "resume": True}, "truncated"),
    ]:
        with pytest.raises(nq.InputError, match=words):
            nq.solve(**NOUNS, **options)
    assert path.read_bytes() == saved.read_bytes()
