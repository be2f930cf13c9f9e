"""One call for a whole run."""

import os
from collections.abc import Sequence
from typing import Any

from neqdmft.baths import Bath
from neqdmft.dmft.problem import Problem, Table
from neqdmft.dmft.transient import Transient
from neqdmft.embeddings import Embedding
from neqdmft.errors import InputError
from neqdmft.fields import BaseField
from neqdmft.inputs.components import check_keys, prefixed
from neqdmft.inputs.toml import read_toml
from neqdmft.io.input_files import named_files, read_input_files
from neqdmft.lattices import Lattice
from neqdmft.models import Model
from neqdmft.result import Result
from neqdmft.simulation import Callback, Simulation
from neqdmft.solvers import Solver


def solve(
    *,
    model: Model | Table,
    lattice: Lattice | Table,
    solver: Solver | Table,
    time: Transient | Table,
    embedding: Embedding | Table | None = None,
    field: BaseField | Table | Sequence[BaseField | Table] | None = None,
    baths: Sequence[Bath | Table] = (),
    callback: Callback | None = None,
    progress: bool = False,
) -> Result:
    """Run nonequilibrium DMFT.

    Each noun is an object, or the table that describes it in a run file.

    Parameters
    ----------
    model
        The Hamiltonian of a site.
    lattice
        What a site is coupled to.
    solver
        The impurity solver.
    time
        The initial temperature and the time grid.
    embedding
        How the lattice is cut into impurities; by default into single sites, without order.
    field
        An electric field.
    baths
        Baths on every site.
    callback
        Called with the `Simulation` after each step. If it returns True, the run ends there.
    progress
        Whether to show a progress bar.

    Raises
    ------
    InputError
        If an argument is wrong, the nouns do not go together, or memory would not suffice.
    ConvergenceError
        If a step fails; its `partial` is the result up to there.
    """
    simulation = Simulation(
        model=model,
        lattice=lattice,
        solver=solver,
        time=time,
        embedding=embedding,
        field=field,
        baths=baths,
    )
    return simulation.run(callback=callback, progress=progress)


def run(
    path: str | os.PathLike[str], *, callback: Callback | None = None, progress: bool = False
) -> Result:
    """Run the problem that a TOML file states; its tables are the arguments of `solve`."""
    return solve(**read_run_file(path), callback=callback, progress=progress)


def read_run_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the nouns of a run file as objects, to pass to `solve` or `Simulation`."""
    tables = read_toml(path)
    with prefixed(os.fspath(path)):
        check_keys("a run file", Problem.of, tables)
        return dict(vars(Problem.of(**tables)))


def stored_problem(result: Result, remedy: str, **replaced: object) -> Problem:
    """Return the problem of a result's `input` with nouns replaced, or refuse with a remedy."""
    tables = {name: table for name, table in result.input.items() if name not in replaced}
    now, then = read_input_files(tables), result.input_files or {}
    if changed := sorted(n for n in set(named_files(tables)) if now.get(n) != then.get(n)):
        raise InputError(
            "this result cannot be run again, since its data files have moved or changed: "
            f"{', '.join(changed)}; its input_files hold what they were"
        )
    try:
        return Problem.of(**tables, **replaced)
    except InputError as error:
        raise InputError(
            f"this result cannot be run again from its stored input ({error}); {remedy}"
        ) from None
