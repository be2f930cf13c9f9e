"""One setting for the number of threads."""

import os

import psutil
from threadpoolctl import threadpool_limits

from neqdmft import checks
from neqdmft._native import kernels

_MOST = 1024


def set_threads(count: int) -> None:
    """Set the number of threads of neqdmft's kernels and of BLAS.

    The default is ``OMP_NUM_THREADS`` if that is set, and otherwise the cores that this process
    may use.
    """
    kernels.set_thread_count(checks.integer("threads", count, low=1, high=_MOST))
    threadpool_limits(count)


def get_threads() -> int:
    """Return the number of threads of neqdmft's kernels."""
    return kernels.thread_count()


def _default() -> int:
    wanted = os.environ.get("OMP_NUM_THREADS", "").split(",")[0]
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    cores = psutil.cpu_count(logical=False) or 1
    return min(cores, len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else cores


kernels.set_thread_count(min(_default(), _MOST))
