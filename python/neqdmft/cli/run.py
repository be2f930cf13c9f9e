"""``neqdmft run``."""

import sys
import warnings
from pathlib import Path
from time import perf_counter

import click
import numpy as np
from tqdm import tqdm

from neqdmft.cli import options, pictures
from neqdmft.cli.curves import curves_of, outcome
from neqdmft.cli.terminal import FAILED, fail, note
from neqdmft.dmft.periodic import LongTime
from neqdmft.dmft.progress import remaining_seconds
from neqdmft.errors import InputError
from neqdmft.inputs.components import prefixed
from neqdmft.inputs.text import as_path
from neqdmft.io.atomic import require_writable
from neqdmft.io.rescue import Interrupts, free_name, picture_of, save_somewhere
from neqdmft.result import Result
from neqdmft.running import read_run_file
from neqdmft.simulation import Callback, Simulation
from neqdmft.steady.problem import SteadyProblem
from neqdmft.steady.result import SteadyResult
from neqdmft.steady.search import SteadySearch

_SILENT_SECONDS = 1.0


@click.command()
@click.argument("file")
@click.option("-o", "--output", metavar="OUT.h5", help="[default: FILE's stem, in this folder]")
@options.overwrite
@options.threads
@options.quiet
def run(file: str, output: str | None, overwrite: bool, threads: int | None, quiet: bool) -> None:
    """Run a TOML file; save the result and a picture."""
    options.use_threads(threads)
    nouns = read_run_file(file)
    path = as_path(f"{Path(file).stem}.h5" if output is None else output)
    _require_outputs(path, source=as_path(file), overwrite=overwrite)
    with prefixed(file):
        steady = isinstance(nouns["time"], LongTime)
        simulation = SteadySearch(SteadyProblem(**nouns)) if steady else Simulation(**nouns)
    interrupts, bar = Interrupts(), not quiet and sys.stderr.isatty()
    with interrupts.handled():
        try:
            log = None if quiet or bar else _progress_lines()
            result = (
                simulation.run(progress=bar, callback=log)
                if isinstance(simulation, Simulation)
                else simulation.run(progress=bar)
            )
            interrupts.saving = True
        except BaseException:
            interrupts.saving = True
            if isinstance(simulation, Simulation) and simulation.last_step >= 0:
                partial = free_name(path.with_stem(f"{path.stem}.partial"))
                if saved := _keep(simulation.result(), partial, overwrite=False):
                    note(f"saved the partial result up to t = {simulation.t:g} as {saved}")
            raise
        saved = _keep(result, path, overwrite=overwrite)
    if not quiet:
        click.echo(outcome(curves_of(result)))
    if saved != path:
        fail(f"the result is in {saved} instead" if saved else "the result is not saved", FAILED)
    if not quiet:
        click.echo(
            f"saved      {', '.join(str(p) for p in (path, picture_of(path)) if p.exists())}"
        )


def _require_outputs(path: Path, source: Path, *, overwrite: bool) -> None:
    if path.suffix.lower() in (".png", ".toml") or (path.exists() and path.samefile(source)):
        raise InputError(f"the result is an HDF5 file; name it like out.h5, not {path}")
    require_writable(path, overwrite=overwrite)
    picture = picture_of(path)
    require_writable(picture, overwrite=overwrite or pictures.is_ours(picture))


def _keep(result: Result | SteadyResult, path: Path, *, overwrite: bool) -> Path | None:
    """Save a result with its picture; if no disk takes it, print the observables."""
    saved, curves = save_somewhere(result.save, path, overwrite=overwrite), curves_of(result)
    if saved is None:
        columns = np.column_stack([curves.t, *curves.observables.values()])
        header = ",".join(["t", *result.observables])
        np.savetxt(sys.stdout, columns, "%.16g", ",", header=header, comments="")
        return None
    try:
        pictures.draw(curves, picture_of(saved), None, overwrite=overwrite and saved == path)
    except (InputError, OSError) as error:
        warnings.warn(f"the picture is not saved: {error}", stacklevel=1)
    return saved


def _progress_lines() -> Callback:
    """Return a callback that prints a line after each tenth of the steps, as suits a log file."""
    clock = [perf_counter()]

    def log(simulation: Simulation) -> None:
        clock.append(perf_counter())
        step, problem = simulation.last_step, simulation.problem
        steps = problem.time.steps
        due = 20 <= step < steps and 10 * step // steps > 10 * (step - 1) // steps
        if due and clock[-1] - clock[0] > _SILENT_SECONDS:
            left = remaining_seconds(np.diff(clock), steps, problem.solver.cost_exponent)
            done, to_go = map(tqdm.format_interval, (clock[-1] - clock[0], left))
            note(f"t = {simulation.t:g} of {problem.time.t_max:g} in {done}, about {to_go} left")

    return log
