"""Time a workload and check its answer, optionally beside a peer's command line.

Every repeat is a fresh process, and the peer's repeats alternate with ours so that a change in
the machine's load falls on both. The answer is compared with the table beside the run file
(NAME.csv). Exit status: 0 if it holds, 1 if it is missed, 2 if nothing could be measured.
"""

# A child's peak memory starts from its parent's, so this process stays small:
# NumPy and SciPy are imported only once everything has been timed.
import argparse
import json
import math
import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

WORKLOADS = Path(__file__).parent / "workloads"
SPLINE_DEGREE = 7
TIME_SLACK = 1e-9
MAXRSS_PER_MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10

RUN_AND_RECORD = """
import json, sys, time
from neqdmft import run

run_file, record_file, *names = sys.argv[1:]
start = time.perf_counter()
result = run(run_file)
seconds = time.perf_counter() - start
columns = {"t": result.t} | {name: result.observables[name] for name in names}
with open(record_file, "w") as file:
    json.dump([seconds, {name: list(map(float, x)) for name, x in columns.items()}], file)
"""

Columns = dict[str, list[float]]


class BenchmarkError(Exception):
    """A workload, its table or a command cannot be used."""


@dataclass(frozen=True)
class Table:
    """A reference answer: observables over the column `t`, and the deviation allowed."""

    tolerance: float
    columns: Columns

    @property
    def observables(self) -> list[str]:
        """The names of the columns other than `t`."""
        return [name for name in self.columns if name != "t"]


@dataclass(frozen=True)
class Cost:
    """Wall time and peak resident memory of a whole process."""

    seconds: float
    megabytes: float


@dataclass(frozen=True)
class Run:
    """One repeat: the time of `neqdmft.run` alone, the cost of its process, and its answer."""

    seconds: float
    process: Cost
    columns: Columns


def read_table(path: Path) -> Table:
    """Read `# tolerance: X`, further comments, a header `t,observable,...` and rows of numbers."""
    try:
        first, *lines = path.read_text(encoding="utf-8").splitlines()
        label, _, number = first.partition(":")
        if label != "# tolerance" or not 0 < float(number) < math.inf:
            raise ValueError("the first line must be '# tolerance: X', with X positive")
        cells = [line.split(",") for line in lines if line.strip() and not line.startswith("#")]
        if len({len(row) for row in cells}) > 1:
            raise ValueError("its rows differ in length")
        columns = {name.strip(): list(map(float, x)) for name, *x in zip(*cells, strict=True)}
        if len(columns) < 2 or not columns.get("t"):
            raise ValueError("it needs a header 't,observable,...' and at least one row")
    except (OSError, ValueError) as error:
        raise BenchmarkError(f"cannot read the table {path}: {error}") from error
    return Table(float(number), columns)


def largest_errors(computed: Columns, table: Table) -> dict[str, float]:
    """Return each observable's largest deviation: infinite if the run is short or not finite."""
    import numpy as np
    from scipy.interpolate import make_interp_spline

    t, wanted = computed["t"], table.columns["t"]
    covered = t[0] - TIME_SLACK <= min(wanted) and max(wanted) <= t[-1] + TIME_SLACK
    errors = dict.fromkeys(table.observables, math.inf)
    for name in errors:
        if covered and len(t) > SPLINE_DEGREE and np.isfinite(computed[name]).all():
            spline = make_interp_spline(t, computed[name], k=SPLINE_DEGREE)
            errors[name] = float(np.abs(spline(wanted) - table.columns[name]).max())
    return errors


def measure(command: list[str], label: str) -> Cost:
    """Run a command to its end, showing its error stream only if it fails."""
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        start = time.perf_counter()
        try:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=log
            )
        except OSError as error:
            raise BenchmarkError(f"cannot start {label}: {error}") from error
        # Unlike getrusage(RUSAGE_CHILDREN), wait4 gives the peak of this child alone.
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise BenchmarkError(f"{label} ended with status {process.returncode}\n{log.read()}")
    return Cost(seconds, usage.ru_maxrss / MAXRSS_PER_MEGABYTE)


def run_once(run_file: Path, observables: list[str]) -> Run:
    """Run the workload in a fresh interpreter."""
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder) / "record.json"
        arguments = [str(run_file), str(record), *observables]
        process = measure([sys.executable, "-P", "-c", RUN_AND_RECORD, *arguments], "neqdmft")
        seconds, columns = json.loads(record.read_text())
    return Run(seconds, process, columns)


def summarize(costs: list[Cost]) -> Cost:
    """Return the best time, since noise only adds to it, and the largest memory."""
    return Cost(min(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


def describe_costs(runs: list[Run], peer_costs: list[Cost]) -> list[str]:
    """Return the report's lines on time and memory."""
    alone = min(run.seconds for run in runs)
    ours = summarize([run.process for run in runs])
    lines = [
        f"run alone      {alone:9.3f} s",
        f"whole process  {ours.seconds:9.3f} s {ours.megabytes:7.0f} MB",
    ]
    if peer_costs:
        peer = summarize(peer_costs)
        lines += [
            f"peer           {peer.seconds:9.3f} s {peer.megabytes:7.0f} MB",
            f"peer / ours    {peer.seconds / alone:.2f}x the run alone, "
            f"{peer.seconds / ours.seconds:.2f}x the whole process, "
            f"{peer.megabytes / ours.megabytes:.2f}x the memory",
        ]
    return lines


def check_answers(runs: list[Run], table: Table) -> bool:
    """Print each observable's worst error over the repeats, and return whether all hold."""
    errors = [largest_errors(run.columns, table) for run in runs]
    worst = {name: max(found[name] for found in errors) for name in table.observables}
    for name, error in worst.items():
        verdict = "ok" if error <= table.tolerance else "MISSED"
        print(f"{name}: error {error:.2g}, tolerance {table.tolerance:g}, {verdict}")
    if math.inf in worst.values():
        print("The run does not cover the table's times, has too few steps, or is not finite.")
    return all(error <= table.tolerance for error in worst.values())


def find_run_file(workload: str) -> Path:
    """Return the run file that a workload's name, or a path ending in .toml, stands for."""
    path = Path(workload) if workload.endswith(".toml") else WORKLOADS / f"{workload}.toml"
    if not path.is_file():
        names = ", ".join(sorted(file.stem for file in WORKLOADS.glob("*.toml")))
        raise BenchmarkError(f"no run file {path}; the workloads are: {names or 'none'}")
    return path


def benchmark(run_file: Path, peer: list[str] | None, repeats: int) -> bool:
    """Time the workload, print the report, and return whether the answer holds."""
    table = read_table(run_file.with_suffix(".csv"))
    runs, peer_costs = [], []
    for _ in range(repeats):
        runs.append(run_once(run_file, table.observables))
        if peer:
            peer_costs.append(measure(peer, "the peer"))
    print(f"{run_file.stem}, best of {repeats}", *describe_costs(runs, peer_costs), sep="\n")
    return check_answers(runs, table)


def main() -> int:
    """Run the command line and return its exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", help="a name in benchmarks/workloads, or a .toml file")
    parser.add_argument(
        "--peer",
        type=shlex.split,
        metavar="COMMAND",
        help="a command that solves the same problem; no shell runs it, and only its cost is read",
    )
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="default: 3")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    if options.peer == []:
        parser.error("--peer needs a command")
    try:
        holds = benchmark(find_run_file(options.workload), options.peer, options.repeats)
    except BenchmarkError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
