"""The command line."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, NoReturn

import click
import numpy as np
from tqdm import tqdm

from neqdmft import convergence
from neqdmft.dmft.periodic import LongTime
from neqdmft.dmft.progress import remaining_seconds
from neqdmft.errors import InputError, NeqdmftError
from neqdmft.inputs.components import prefixed
from neqdmft.inputs.text import as_path
from neqdmft.io import report
from neqdmft.io.atomic import new_file, require_writable
from neqdmft.io.rescue import Interrupted, Interrupts, free_name, picture_of, save_somewhere
from neqdmft.result import Result
from neqdmft.running import read_run_file
from neqdmft.simulation import Callback, Simulation
from neqdmft.steady.problem import SteadyProblem
from neqdmft.steady.result import SteadyResult
from neqdmft.steady.search import SteadySearch
from neqdmft.steady.state import SteadySummary
from neqdmft.threads import set_threads
from neqdmft.version import __version__

if TYPE_CHECKING:
    from neqdmft.io.report import Curves
    from neqdmft.io.results import Summary

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_SILENT_SECONDS = 1.0
_SOFTWARE = "neqdmft"

_overwrite = click.option("--overwrite", is_flag=True, help="Replace existing files.")
_quiet = click.option("-q", "--quiet", is_flag=True, help="Show no progress and no summary.")
_threads = click.option(
    "--threads", type=int, metavar="N", help="The number of threads.  [default: all cores]"
)
_only = click.option(
    "--only", "names", multiple=True, metavar="NAME", help="Take this observable; repeat for more."
)


class _Commands(click.Group):
    """Gives warnings and expected errors as plain lines, with the documented exit codes."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except InputError as error:
                _fail(error, _BAD_INPUT)
            except BrokenPipeError:
                raise  # click ends quietly
            except (NeqdmftError, OSError) as error:
                _fail(error, _FAILED)
            except MemoryError:
                _fail("the memory ran out; shorten the run or raise dt", _FAILED)
            except Interrupted as error:
                _fail(error, error.exit_code)
            except KeyboardInterrupt:
                _fail("stopped by SIGINT", _INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="neqdmft %(version)s")
def main() -> None:
    """Nonequilibrium dynamical mean-field theory."""


@main.command()
@click.argument("file")
@click.option("-o", "--output", metavar="OUT.h5", help="[default: FILE's stem, in this folder]")
@_overwrite
@_threads
@_quiet
def run(file: str, output: str | None, overwrite: bool, threads: int | None, quiet: bool) -> None:
    """Run a TOML file; save the result and a picture."""
    _use_threads(threads)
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
                    _note(f"saved the partial result up to t = {simulation.t:g} as {saved}")
            raise
        saved = _keep(result, path, overwrite=overwrite)
    if not quiet:
        click.echo(_outcome(_curves(result)))
    if saved != path:
        _fail(f"the result is in {saved} instead" if saved else "the result is not saved", _FAILED)
    if not quiet:
        click.echo(
            f"saved      {', '.join(str(p) for p in (path, picture_of(path)) if p.exists())}"
        )


@main.command()
@click.argument("result")
@click.option(
    "-o", "--output", metavar="PICTURE", help="A PNG, PDF or SVG file.  [default: beside RESULT]"
)
@_only
@_overwrite
def plot(result: str, output: str | None, names: tuple[str, ...], overwrite: bool) -> None:
    """Draw the observables of a saved result."""
    summary = _read_summary(result)
    path = picture_of(as_path(result)) if output is None else as_path(output)
    _draw(summary, path, names or None, overwrite=overwrite)
    click.echo(f"saved {path}")


@main.command()
@click.argument("result")
def info(result: str) -> None:
    """Print the input and the outcome of a saved result."""
    summary = _read_summary(result)
    click.echo(f"{result}: written by neqdmft {summary.package_version}\n")
    click.echo(f"{report.input_lines(summary.input)}\n\n{_outcome(summary)}")
    time = summary.input.get("time")
    t_max = time.get("t_max") if isinstance(time, dict) else None
    if isinstance(t_max, int | float) and summary.t[-1] < t_max * (1 - 1e-9):
        click.echo(f"partial    it ends at t = {summary.t[-1]:g}, before t_max = {t_max:g}")
    for warning in summary.statistics.warnings:
        click.echo(f"warning    {warning}")


@main.command()
@click.argument("file")
@click.option(
    "--accuracy",
    type=float,
    default=convergence.DEFAULT_ACCURACY,
    show_default=True,
    metavar="X",
    help="The absolute error to find a step for.",
)
@_only
@_threads
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
def converge(
    file: str, accuracy: float, names: tuple[str, ...], threads: int | None, quiet: bool
) -> None:
    """Measure a run's numerical errors; find the step needed."""
    _use_threads(threads)
    bar = not quiet and sys.stderr.isatty()
    click.echo(convergence.converge(file, accuracy=accuracy, names=names or None, progress=bar))


def _require_outputs(path: Path, source: Path, *, overwrite: bool) -> None:
    if path.suffix.lower() in (".png", ".toml") or (path.exists() and path.samefile(source)):
        raise InputError(f"the result is an HDF5 file; name it like out.h5, not {path}")
    require_writable(path, overwrite=overwrite)
    picture = picture_of(path)
    require_writable(picture, overwrite=overwrite or _is_our_picture(picture))


def _outcome(curves: "Curves") -> str:
    return (
        report.steady_outcome(curves)
        if isinstance(curves, SteadySummary)
        else report.outcome(curves)
    )


def _curves(result: Result | SteadyResult) -> "Curves":
    return result.summary() if isinstance(result, SteadyResult) else result


def _keep(result: Result | SteadyResult, path: Path, *, overwrite: bool) -> Path | None:
    """Save a result with its picture; if no disk takes it, print the observables."""
    saved, curves = save_somewhere(result.save, path, overwrite=overwrite), _curves(result)
    if saved is None:
        columns = np.column_stack([curves.t, *curves.observables.values()])
        header = ",".join(["t", *result.observables])
        np.savetxt(sys.stdout, columns, "%.16g", ",", header=header, comments="")
        return None
    try:
        _draw(curves, picture_of(saved), None, overwrite=overwrite and saved == path)
    except (InputError, OSError) as error:
        warnings.warn(f"the picture is not saved: {error}", stacklevel=1)
    return saved


def _draw(result: "Curves", path: Path, names: Sequence[str] | None, *, overwrite: bool) -> None:
    from matplotlib.figure import Figure

    from neqdmft.plot.observables import plot_observables
    from neqdmft.plot.style import DPI

    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"the name of a picture must end in .png, .pdf or .svg, unlike {path}")
    figure = plot_observables(result, names, figure=Figure())
    metadata = {"Software": _SOFTWARE} if kind == "png" else None
    with new_file(path, overwrite=overwrite or _is_our_picture(path)) as temporary:
        figure.savefig(temporary, format=kind, dpi=DPI, metadata=metadata)


def _is_our_picture(path: Path) -> bool:
    """Whether `_draw` wrote this PNG, which can then be replaced unasked."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                return f"tEXtSoftware\0{_SOFTWARE}".encode() in stream.read(256)
    return False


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
            _note(f"t = {simulation.t:g} of {problem.time.t_max:g} in {done}, about {to_go} left")

    return log


def _read_summary(path: str) -> "Summary | SteadySummary":
    from neqdmft.io.results import is_steady, read_summary
    from neqdmft.steady.files import read_steady_summary

    return read_steady_summary(path) if is_steady(path) else read_summary(path)


def _use_threads(count: int | None) -> None:
    if count is not None:
        set_threads(count)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    _note(f"warning: {' '.join(str(message).split())}")


def _note(text: str) -> None:
    with suppress(OSError):  # a closed terminal or a full log must not cost the result
        tqdm.write(text, file=sys.stderr)


def _fail(message: object, code: int) -> NoReturn:
    _note(f"error: {message}")
    sys.exit(code)
