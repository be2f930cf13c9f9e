"""Every later release must open and resume version_1.h5, so never write it again.

It was made with `python tests/checkpoints/test_frozen.py`.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import neqdmft as nq

FROZEN = Path(__file__).with_name("version_1.h5")
NOUNS = {
    "model": {"kind": "hubbard", "U": {"before": 0.5, "after": 1}, "density": 0.8},
    "lattice": {"kind": "chain", "v": 0.5, "mesh": 4},
    "solver": "second_born",
    "field": {"A": "0.3*sin(t)**2"},
    "time": {"kind": "transient", "beta": 1, "t_max": 0.7, "dt": 0.05, "order": 6},
}
STEP = 10


@pytest.fixture(scope="module")
def whole():
    return nq.solve(**NOUNS)


def assert_agree(result, whole):
    times = len(result.t)
    for name, values in whole.observables.items():
        assert np.abs(result.observables[name] - values[:times]).max() < 1e-7, name
    for part in ("green", "self_energy", "hybridization"):
        ours, theirs = (getattr(r, part)["up"].lesser[:times, :times] for r in (result, whole))
        assert np.abs(ours - theirs).max() < 1e-7, part


def test_it_opens_whole(whole):
    with h5py.File(FROZEN) as file:
        assert file.attrs["format_version"] == 1
    saved = nq.load(FROZEN)
    assert len(saved.t) == STEP + 1
    assert_agree(saved, whole)


@pytest.mark.parametrize("internals", ["kept", "of no use"])
def test_it_resumes(internals, whole, tmp_path):
    path = shutil.copyfile(FROZEN, tmp_path / "c.h5")
    if internals != "kept":
        with h5py.File(path, "r+") as file:
            del file["restart/internals"]
    resumed = nq.solve(**NOUNS, resume=path)
    assert len(resumed.t) == len(whole.t)
    assert_agree(resumed, whole)


if __name__ == "__main__":
    nq.solve(**NOUNS, checkpoint=FROZEN, callback=lambda run: run.last_step == STEP)
