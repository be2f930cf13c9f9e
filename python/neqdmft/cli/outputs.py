"""The files that ``neqdmft run`` writes, and which of them it may replace."""

import os
from contextlib import suppress
from pathlib import Path

from neqdmft.checkpoints.keeper import Plan, interval
from neqdmft.cli import pictures
from neqdmft.dmft.problem import Problem
from neqdmft.errors import InputError
from neqdmft.io.atomic import require_writable
from neqdmft.io.rescue import picture_of

_WORTH_KEEPING = 60.0  # seconds


def checkpoint_of(path: Path) -> Path:
    """Return the name of the checkpoint beside a result."""
    return picture_of(path).with_suffix(".checkpoint.h5")


def plan_outputs(
    problem: Problem,
    path: Path,
    source: Path,
    every: float | None,
    *,
    overwrite: bool,
    resume: bool,
) -> Plan:
    """Return the plan for checkpoints, or refuse a run that could not save or would destroy."""
    if path.suffix.lower() in (".png", ".toml") or (path.exists() and path.samefile(source)):
        raise InputError(f"the result is an HDF5 file; name it like out.h5, not {path}")
    require_writable(path, overwrite=overwrite or resume)
    picture, checkpoint = picture_of(path), checkpoint_of(path)
    require_writable(picture, overwrite=overwrite or pictures.is_ours(picture))
    earlier = [file for file in (checkpoint, path) if resume and os.path.lexists(file)]
    if path in earlier and not overwrite:
        _require_beginning(path, problem)
    if os.path.lexists(checkpoint) and not (resume or overwrite or _is_cheap(checkpoint)):
        raise InputError(
            f"{checkpoint} holds an earlier run; go on from it with --resume, or start afresh "
            "with --overwrite"
        )
    return Plan(checkpoint, interval(every), next(iter(earlier), None), if_short=every is not None)


def _require_beginning(path: Path, problem: Problem) -> None:
    from neqdmft.checkpoints.earlier import require_beginning
    from neqdmft.io import hdf5, results

    with hdf5.reading(path, results.CONTENT) as file:
        require_beginning(file, problem)


def _is_cheap(checkpoint: Path) -> bool:
    """Whether it holds so little work, as after an early Ctrl-C, that it can go unasked."""
    from neqdmft.steady.files import read_any_summary

    with suppress(InputError):
        seconds = read_any_summary(checkpoint).statistics.seconds
        return seconds.get("total", _WORTH_KEEPING) < _WORTH_KEEPING
    return False
