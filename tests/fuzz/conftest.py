"""Seeded fuzzing. NEQDMFT_FUZZ=50 makes 50 times the trials, with other seeds."""

import os
import random
import traceback
import warnings

import pytest

import neqdmft as nq

SCALE = int(os.environ.get("NEQDMFT_FUZZ", "1"))
LONGEST_MESSAGE = 1500


@pytest.fixture
def fuzz():
    """Run trial(dice, notes) often: it must pass, or be refused briefly, and both must happen."""

    def run(trial, count):
        faults, refused = {}, 0
        for number in range(count * SCALE):
            notes = []
            try:
                with warnings.catch_warnings(action="error"):
                    warnings.simplefilter("ignore", nq.AccuracyWarning)
                    trial(random.Random(f"{SCALE} {number}"), notes)
            except Exception as error:
                if isinstance(error, nq.NeqdmftError) and len(str(error)) < LONGEST_MESSAGE:
                    refused += 1
                    continue
                frames = traceback.extract_tb(error.__traceback__)
                frame = next((f for f in frames[::-1] if "neqdmft" in f.filename), frames[-1])
                place = f"{frame.filename}:{frame.lineno}"
                faults.setdefault(place, f"{place}: {error!r:.150} after {notes!r:.300}")
        assert not faults, "\n".join(faults.values())
        assert 0 < refused < count * SCALE, f"{refused} trials were refused"

    return run
