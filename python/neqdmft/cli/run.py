"""``neqdmft run``."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter

import click
import numpy as np
from tqdm import tqdm

from neqdmft import parallel
from neqdmft.cli import options, pictures
from neqdmft.cli.curves import curves_of, outcome
from neqdmft.cli.terminal import FAILED, fail, note
from neqdmft.dmft.progress import remaining_seconds
from neqdmft.errors import InputError, NeqdmftError
from neqdmft.inputs.components import prefixed
from neqdmft.inputs.text import as_path
from neqdmft.io.atomic import require_writable
from neqdmft.io.rescue import Interrupts, free_name, picture_of, save_somewhere
from neqdmft.result import Result
from neqdmft.running import problem_of, read_run_file, simulation_of
from neqdmft.simulation import Callback, Simulation
from neqdmft.steady.result import SteadyResult

_SILENT_SECONDS = 1.0


@click.command()
@click.argument("file")
@click.option("-o", "--output", metavar="OUT.h5", help="[default: FILE's stem, in this folder]")
@options.overwrite
@options.threads
@click.option("--no-mpi", is_flag=True, help="Run alone, although mpiexec or srun started several.")
@options.quiet
def run(
    file: str, output: str | None, overwrite: bool, threads: int | None, no_mpi: bool, quiet: bool
) -> None:
    """Run a TOML file; save the result and a picture."""
    comm = None if no_mpi else parallel.world()
    ranks = parallel.Ranks(comm)
    interrupts, first = Interrupts(ranks), ranks.rank == 0
    with _spoken_for(ranks), interrupts.handled(), ranks.together():
        options.use_threads(threads)
        problem = problem_of(**read_run_file(file))
        path = as_path(f"{Path(file).stem}.h5" if output is None else output)
        if first:
            _require_outputs(path, source=as_path(file), overwrite=overwrite)
        ranks.require_same("the output", path)
        with prefixed(file):
            simulation = simulation_of(problem, comm=comm)
        bar, stepped = not quiet and sys.stderr.isatty(), isinstance(simulation, Simulation)
        try:
            log = _progress_lines() if first and stepped and not (quiet or bar) else None
            result = simulation.run(progress=bar, callback=log)
            interrupts.begin_saving()
        except BaseException:
            interrupts.begin_saving()
            if first and isinstance(simulation, Simulation) and simulation.last_step >= 0:
                partial = free_name(path.with_stem(f"{path.stem}.partial"))
                if saved := _keep(simulation.result(), partial, overwrite=False):
                    note(f"saved the partial result up to t = {simulation.t:g} as {saved}")
            raise
        if first:
            _conclude(result, path, overwrite=overwrite, quiet=quiet)


@contextmanager
def _spoken_for(ranks: parallel.Ranks) -> Iterator[None]:
    """Leave the messages and the exit code to rank 0, which has the same errors."""
    if ranks.rank == 0:
        yield
        return
    warnings.simplefilter("ignore")
    with suppress(NeqdmftError, OSError, MemoryError, KeyboardInterrupt):
        yield


def _conclude(result: Result | SteadyResult, path: Path, *, overwrite: bool, quiet: bool) -> None:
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


@parallel.ALONE.together()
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
