"""What solvers, lattices and baths keep in their attributes, found without any code of theirs.

A resumed run builds these objects anew and takes them through the first steps. So only what has
changed since then is saved, under the path of attributes that leads to it.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from operator import setitem
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neqdmft.checkpoints.data import NotDataError, Pool, decode, encode, fingerprint, merged
from neqdmft.contour import ContourFunction, ContourGrid
from neqdmft.errors import InputError
from neqdmft.parallel import Share

Arrays = Mapping[str, NDArray[Any]]

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "matplotlib", "h5py", "mpi4py", "tqdm"}


class _Slot(NamedTuple):
    value: Any
    assign: Callable[[Any], object]


class Changes(NamedTuple):
    """What one part of a run has added.

    Attributes
    ----------
    layout
        The paths of all objects that have `stored` and `restore`.
    stored
        Returns the arrays of each of those that has changed, by path.
    data, pool
        The other values that have changed, by path, as `encode` gives them.
    """

    layout: list[str]
    stored: Mapping[str, Callable[[], Arrays]]
    data: dict[str, Any]
    pool: NDArray[np.uint8]


class Internals:
    """Watches the parts of a run from now on.

    Parameters
    ----------
    parts
        Returns them by name. What several can reach belongs to the first.
    """

    def __init__(self, parts: Callable[[], Mapping[str, object]], grid: ContourGrid) -> None:
        self._parts, self._grid = parts, grid
        self._marks = {
            (name, path): self._mark(slot.value)
            for name, slots in self._slots().items()
            for path, slot in slots.items()
        }

    def functions(self) -> dict[tuple[str, str], ContourFunction]:
        """Return the contour functions that have been written to since, by part and path."""
        return {
            (name, path): slot.value
            for name, slots in self._slots().items()
            for path, slot in slots.items()
            if isinstance(slot.value, ContourFunction) and self._changed(name, path, slot.value)
        }

    def changes(self, last_step: int) -> dict[str, Changes]:
        """Return what each part has added up to this step."""
        found = {}
        for name, slots in self._slots().items():
            stored, data, pool = {}, {}, Pool()
            for path, (value, _) in slots.items():
                if not self._changed(name, path, value):
                    continue
                if _stores_itself(value):
                    stored[path] = partial(value.stored, last_step)
                else:
                    data[path] = encode(value, self._grid, pool)
            found[name] = Changes(_layout(slots), stored, data, pool.joined())
        return found

    def restore(
        self, read: Callable[[str], Changes], saved_steps: int, *, functions: bool = True
    ) -> None:
        """Take each part's changes, with or without functions, from a grid of so many steps."""
        steps = saved_steps, self._grid.steps
        for name, slots in self._slots().items():
            changes = read(name)
            if changes.layout != _layout(slots):
                raise InputError(f"the layout of {name} has changed")
            for path, arrays in changes.stored.items():
                self._marks.pop((name, path), None)
                if functions or not isinstance(slots[path].value, ContourFunction):
                    slots[path].value.restore(arrays())
            # One that is missing is set by a later step, as a cache is.
            for path in changes.data.keys() & slots.keys() - {*changes.layout}:
                present, assign = slots[path]
                saved = decode(changes.data[path], self._grid, changes.pool)
                if (value := merged(present, saved, steps)) is not present:
                    assign(value)

    def _changed(self, name: str, path: str, value: object) -> bool:
        return (mark := self._mark(value)) is None or mark != self._marks.get((name, path))

    def _mark(self, value: object) -> object:
        if isinstance(value, ContourFunction):
            return id(value), value.writes + value.conjugate.writes
        if _stores_itself(value):
            return None
        return fingerprint(value, self._grid)

    def _slots(self) -> dict[str, dict[str, _Slot]]:
        """Return the data, and the objects that store themselves, by their shortest paths."""
        seen: dict[int, object] = {}  # which keeps them alive, and so their ids apart
        found: dict[str, dict[str, _Slot]] = {}
        parts = deque(self._parts().items())
        while parts:
            name, part = parts.popleft()
            slots, queue = found.setdefault(name, {}), deque([("", _Slot(part, _fixed))])
            while queue:
                path, slot = queue.popleft()
                if _has_identity(slot.value):
                    if id(slot.value) in seen:
                        continue
                    seen[id(slot.value)] = slot.value
                if isinstance(slot.value, Share):  # parts of their own, for any number of ranks
                    parts += ((f"{name}{path} {key}", own) for key, own in slot.value.items())
                elif _stores_itself(slot.value) or self._is_data(slot.value):
                    slots[path] = slot
                else:
                    queue += ((f"{path}/{key}", member) for key, member in _members(slot.value))
        functions = [value for value in seen.values() if isinstance(value, ContourFunction)]
        inner = {id(half.history) for f in functions for half in (f, f.conjugate)}
        return {
            name: {path: slot for path, slot in slots.items() if id(slot.value) not in inner}
            for name, slots in found.items()
        }

    def _is_data(self, value: object) -> bool:
        try:
            encode(value, self._grid, Pool())
        except (NotDataError, RecursionError):
            return False
        return True


def _stores_itself(value: object) -> bool:
    return all(callable(getattr(type(value), name, None)) for name in ("stored", "restore"))


def _has_identity(value: object) -> bool:
    """Whether it matters that two attributes hold this very object."""
    return not isinstance(value, bool | int | float | complex | str | tuple | np.generic | None)


def _layout(slots: Mapping[str, _Slot]) -> list[str]:
    return sorted(path for path, slot in slots.items() if _stores_itself(slot.value))


def _members(owner: Any) -> Iterator[tuple[object, _Slot]]:
    """Yield what a container, a closure or an object that is not a library's refers to."""
    if isinstance(owner, dict):
        for place, (key, value) in enumerate(owner.items()):
            label = key if isinstance(key, str | int) else f"#{place}"
            yield label, _Slot(value, partial(setitem, owner, key))
    elif isinstance(owner, list | tuple | deque):
        for place, value in enumerate(owner):
            fixed = isinstance(owner, tuple)
            yield place, _Slot(value, _fixed if fixed else partial(setitem, owner, place))
    elif isinstance(owner, partial):
        yield "call", _Slot((owner.func, *owner.args, owner.keywords), _fixed)
    elif isinstance(owner, MethodType):
        yield "self", _Slot(owner.__self__, _fixed)
    elif isinstance(owner, FunctionType):
        for name, cell in zip(owner.__code__.co_freevars, owner.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                yield name, _Slot(cell.cell_contents, partial(setattr, cell, "cell_contents"))
    elif _is_own(owner):
        declared = (getattr(cls, "__slots__", ()) for cls in type(owner).__mro__)
        names = {*getattr(owner, "__dict__", ())}.union(*declared)
        for name in sorted(n for n in names if not n.startswith("__") and hasattr(owner, n)):
            yield name, _Slot(getattr(owner, name), partial(object.__setattr__, owner, name))
        if "<locals>" in type(owner).__qualname__:  # so its methods may be closures
            methods = vars(type(owner)).items()
            yield from ((f"{n}()", _Slot(f, _fixed)) for n, f in methods if type(f) is FunctionType)


def _is_own(value: object) -> bool:
    library = type(value).__module__.partition(".")[0] in _LIBRARIES
    return isinstance(value, SimpleNamespace) or not (
        library or isinstance(value, type | ModuleType)
    )


def _fixed(value: object) -> None:
    """Stand for the assignment to a place that cannot change."""
