"""Keeping what an unattended run has computed, whatever ends it and wherever it fits."""

import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from neqdmft.errors import InputError


class Interrupted(KeyboardInterrupt):
    """A signal has ended the run."""

    def __init__(self, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}")
        self.exit_code = 128 + number


class Interrupts:
    """Turns Ctrl-C and SIGTERM into `Interrupted`, but lets saving finish.

    Attributes
    ----------
    saving
        While this is set, SIGTERM is ignored and Ctrl-C has to be pressed twice.
    """

    def __init__(self) -> None:
        self.saving = self._asked = False

    @contextmanager
    def handled(self) -> Iterator[None]:
        """Take over the signals, except any that the caller of the program ignores."""
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, signal.signal(number, self._handle))
            yield

    def _handle(self, number: int, frame: object) -> None:
        if not self.saving or (number == signal.SIGINT and self._asked):
            self.saving = True
            raise Interrupted(number)
        if number == signal.SIGINT:
            self._asked = True
            with suppress(OSError, RuntimeError):
                print("saving; Ctrl-C again abandons the result", file=sys.stderr)


def save_somewhere(
    save: Callable[[Path, bool], None], path: Path, *, overwrite: bool
) -> Path | None:
    """Save at `path`, or else under a free name in one of a few folders; return where."""
    for attempt, candidate in enumerate(_candidates(path)):
        try:
            save(candidate, overwrite and attempt == 0)
        except (InputError, OSError) as error:
            reason = getattr(error, "strerror", None) or str(error).split(";")[0]
            warnings.warn(f"could not save {candidate}: {reason}", stacklevel=2)
        else:
            return candidate
    return None


def free_name(path: Path) -> Path:
    """Return `path`, or if it or its picture exists, the first such name with a number."""
    names = (path.with_stem(f"{path.stem}.{n}") if n > 1 else path for n in count(1))
    return next(p for p in names if not any(map(os.path.lexists, (p, picture_of(p)))))


def picture_of(path: Path) -> Path:
    """Return the name of the picture beside a result."""
    stem = path.stem if path.suffix.lower() in (".h5", ".hdf5", ".hdf") else path.name
    return path.with_name(f"{stem}.png")


def _candidates(path: Path) -> Iterator[Path]:
    yield path
    folders = [path.parent]
    for find in (Path.cwd, Path.home, tempfile.gettempdir):
        with suppress(OSError, RuntimeError):
            folders.append(Path(find()))
    for folder in dict.fromkeys(map(os.path.abspath, folders)):
        yield free_name(Path(folder, path.name))
