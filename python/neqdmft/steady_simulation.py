"""The search for a steady or Floquet state, with what `Simulation` offers to long runs."""

from contextlib import nullcontext

from neqdmft.errors import InputError
from neqdmft.io.rescue import Interrupts
from neqdmft.parallel import Communicator, Ranks
from neqdmft.steady.problem import SteadyProblem
from neqdmft.steady.result import SteadyResult
from neqdmft.steady.search import SteadySearch
from neqdmft.threads import share_cores


class SteadySimulation:
    """A `SteadySearch` that several ranks can share."""

    def __init__(self, problem: SteadyProblem, *, comm: Communicator = None) -> None:
        self._ranks = ranks = Ranks(comm)
        with ranks.together():
            ranks.require_same("the input", repr(problem.describe()))
            share_cores(ranks)
            self._search = SteadySearch(problem)

    def run(self, *, callback: object = None, progress: bool = False) -> SteadyResult:
        """Return the result; see `solve` for the arguments."""
        if callback is not None:
            raise InputError("a callback follows time steps, and a steady state has none")
        ranks = self._ranks
        with Interrupts(ranks).handled() if ranks.size > 1 else nullcontext(), ranks.together():
            return self._search.run(progress=progress and ranks.rank == 0)
