"""What the tests of checkpoints share."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np

import neqdmft as nq
from neqdmft.dmft.system import System


def difference(first, second):
    """Return the largest difference between the observables and the G of two results."""
    assert first.observables.keys() == second.observables.keys()
    pairs = [(values, second.observables[name]) for name, values in first.observables.items()]
    for name, green in first.green.items():
        pairs.append((green.lesser[...], second.green[name].lesser[...]))
    return max(np.abs(np.subtract(*pair)).max() for pair in pairs)


def until(nouns, t_max):
    return nouns | {"time": replace(nouns["time"], t_max=t_max)}


def stopped_at(step, nouns, path, **options):
    """Leave a checkpoint of this step."""
    return nq.solve(**nouns, checkpoint=path, callback=lambda run: run.last_step == step, **options)


@contextmanager
def watching(action=None):
    """Yield the list of the steps that are iterated; `action` is called before each."""
    steps, iterate = [], System.iterate

    def watched(system, together):
        if action:
            action(together)
        steps.extend(together)
        iterate(system, together)

    System.iterate = watched
    try:
        yield steps
    finally:
        System.iterate = iterate
