"""The processes that share a run, over MPI.

Every rank runs the whole loop, and only the sums over momenta, chains and frequencies are split.
Each exchange starts with a roll call of fixed size. A rank that has failed answers that instead,
so the others learn of it and do not wait for ever.
"""

import os
import socket
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from neqdmft.errors import ConvergenceError, InputError, NeqdmftError

_T = TypeVar("_T")

Communicator = Any
"""An intracommunicator of mpi4py, which need not be installed."""

_LAUNCHED = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_LONGEST_NAP = 0.01  # seconds


class OutOfStepError(NeqdmftError):
    """The ranks have made different calls. All know it, and any further exchange could hang."""


class _FailedElsewhere(BaseException):
    """Carries another rank's error past all handlers, up to `Ranks.together`."""


class Share(dict[int, _T]):
    """One rank's part of some numbered things, each of which no other rank has."""


class Ranks:
    """The ranks of a communicator, or without one, this process alone.

    All ranks must call the same methods in the same order, inside `together`.

    Attributes
    ----------
    rank, size
        This one's number, and how many there are. Rank 0 writes and shows progress.
    on_node
        How many of them share this computer.
    """

    def __init__(self, comm: Communicator = None) -> None:
        self._comm, self.rank, self.size, self.on_node = comm, 0, 1, 1
        if comm is None:
            return
        if not (hasattr(comm, "Iallreduce") and comm and not comm.Is_inter()):
            raise InputError(
                f"comm must be a communicator such as mpi4py.MPI.COMM_WORLD, not {comm!r:.100}"
            )
        self.rank, self.size = comm.Get_rank(), comm.Get_size()
        with self.together():
            self.on_node = len(self.neighbours(None))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make these the `current` ranks. If one of them raises an error inside, all do."""
        token = _current.set(self)
        try:
            yield
            self._roll_call("leave")
        except _FailedElsewhere as failure:
            raise failure.args[0] from None
        except BaseException as error:
            if self.size > 1 and not isinstance(error, OutOfStepError):
                self._count(1, 0)
                self._comm.allgather(_for_the_others(error, self.rank))
            raise
        finally:
            _current.reset(token)

    def share(self, count: int) -> slice:
        """Return this rank's part of so many things; it may be empty."""
        return slice(-(-count * self.rank // self.size), -(-count * (self.rank + 1) // self.size))

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the sum of all ranks' arrays."""
        if self.size == 1:
            return values
        values = np.ascontiguousarray(values)
        total = np.empty_like(values)
        self._roll_call(f"sum {values.shape} {values.dtype.char}")
        self._comm.Allreduce(values, total)
        return total

    def largest(self, value: float) -> float:
        """Return the largest of all ranks' numbers, or NaN if one is."""
        return value if self.size == 1 else float(np.max(self.each(value)))

    def joined(self, part: NDArray[Any]) -> NDArray[Any]:
        """Return all ranks' arrays, one after the other along the first axis."""
        return part if self.size == 1 else np.concatenate(self.each(part))

    def each(self, value: _T) -> list[_T]:
        """Return the value of every rank."""
        if self.size == 1:
            return [value]
        self._roll_call("each")
        return list(self._comm.allgather(value))

    def collected(self, value: _T) -> list[_T]:
        """Return the value of every rank on rank 0, and nothing on the others."""
        if self.size == 1:
            return [value]
        self._roll_call("collected")
        return list(self._comm.gather(value) or ())

    def agreed(self, value: _T) -> _T:
        """Return the value of rank 0. Clocks and rounding differ, and must not decide a branch."""
        if self.size == 1:
            return value
        self._roll_call("agreed")
        first: _T = self._comm.bcast(value if self.rank == 0 else None)
        return first

    def neighbours(self, value: _T) -> list[_T]:
        """Return the value of every rank on this computer."""
        here = socket.gethostname()
        return [theirs for host, theirs in self.each((here, value)) if host == here]

    def require_same(self, what: str, value: object) -> None:
        """Refuse a value that is not the same on all ranks."""
        if self.agreed(value) != value:
            raise InputError(f"{what} is not that of rank 0, and all ranks share one run")

    def _roll_call(self, purpose: str) -> None:
        if self.size == 1:
            return
        raise_pending()
        failed, tags, squares = self._count(0, zlib.crc32(purpose.encode()) % 2**20)
        if failed:
            raise _FailedElsewhere(next(filter(None, self._comm.allgather(None))))
        if tags**2 != self.size * squares:
            raise _FailedElsewhere(
                OutOfStepError("the ranks are out of step; all must make the same calls")
            )

    def _count(self, failed: int, tag: int) -> list[int]:
        ours, sums = np.array([failed, tag, tag**2], np.int64), np.zeros(3, np.int64)
        request, start = self._comm.Iallreduce(ours, sums), time.perf_counter()
        while not request.Test():  # MPI's own wait would spin, and slow a rank that shares the core
            if (waited := time.perf_counter() - start) > 2e-4:
                time.sleep(min(waited / 50, _LONGEST_NAP))
        return [int(x) for x in sums]


ALONE = Ranks()
_current = ContextVar("ranks", default=ALONE)

pending: list[BaseException] = []
"""What a signal has left for the next exchange to raise, lest it come in the middle of one."""


def current() -> Ranks:
    """Return the ranks that share the work at hand. Outside a run, that is this process alone."""
    return _current.get()


def raise_pending() -> None:
    """Raise what is `pending`; for long work between exchanges."""
    if pending:
        raise pending.pop()


def launched_processes() -> int:
    """Return how many copies of this program mpiexec or srun has started."""
    counts = (os.environ.get(name, "") for name in _LAUNCHED)
    return next((int(count) for count in counts if count.isdecimal()), 1)


def world() -> Communicator:
    """Return the communicator of the `launched_processes`, or None if there is only one."""
    if (count := launched_processes()) <= 1:
        return None
    twice = f"each of the {count} processes would repeat the whole run"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{twice}, since mpi4py is missing ({error!s:.100}); install neqdmft[mpi], or start "
            "without mpiexec or srun"
        ) from None
    if MPI.COMM_WORLD.Get_size() == 1:
        raise InputError(
            f"{twice}, since mpi4py does not see the others; start them with the mpiexec of the "
            "MPI that it uses, or give srun the right --mpi"
        )
    return MPI.COMM_WORLD


def _for_the_others(error: BaseException, rank: int) -> BaseException:
    """Return an error with the same message, which every rank can rebuild."""
    if isinstance(error, KeyboardInterrupt):
        return error
    if isinstance(error, ConvergenceError):
        return ConvergenceError(f"on rank {rank}: {error}", error.t)
    if isinstance(error, InputError):
        return InputError(f"on rank {rank}: {error}")
    return NeqdmftError(f"on rank {rank}: {type(error).__name__}: {error}")
