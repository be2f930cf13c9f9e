"""Where two inputs differ."""

import math
from collections.abc import Mapping

_ROUNDING = 1e-12


def first_difference(old: object, new: object, key: str = "") -> str | None:
    """Return a text like ``"time.dt = 0.1, not 0.05"`` for plain data, or None if both agree."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        found = (
            first_difference(old.get(name), new.get(name), f"{key}.{name}" if key else str(name))
            for name in {**old, **new}
        )
        return next(filter(None, found), None)
    if old == new or (
        isinstance(old, float)
        and isinstance(new, float)
        and math.isclose(old, new, rel_tol=_ROUNDING)
    ):
        return None
    before, after = ("unset" if value is None else f"{value!r:.100}" for value in (old, new))
    return f"{key} = {before}, not {after}"
