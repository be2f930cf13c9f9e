"""Tables of numbers, read as people and spreadsheets really save them."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neqdmft import checks
from neqdmft.arrays import RealArray
from neqdmft.errors import InputError
from neqdmft.inputs import cells
from neqdmft.inputs.text import as_path, plain_signs, read_text

MAX_LINES = 1_000_000
MAX_LINE_LENGTH = 10_000

_COMMENT_MARKS = ("#", "!", "%", "//", "@")
_COUNTER_NAMES = {"", "index", "row", "i", "n", "no", "no.", "step"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """Finite numbers in two or more rows and columns, of which the first column increases.

    Attributes
    ----------
    path
        The file.
    values
        The numbers, of shape (rows, columns).
    lines
        The line of the file, counted from 1, on which each row stands.
    names
        The name of each column, or nothing if the file has no header.
    """

    path: Path
    values: RealArray
    lines: tuple[int, ...]
    names: tuple[str, ...]

    def where(self, row: int) -> str:
        """Return the file and line of a row, to start a message with."""
        return f"{self.path}, line {self.lines[row]}"

    def column(self, key: int | str | None = None) -> RealArray:
        """Return a column of values by its name or its number, counted from 1.

        Without a key there must be only two columns, and the second is returned.
        """
        width = self.values.shape[1]
        label = f"column of {self.path}"
        if key is None and width > 2:
            names = f" ({', '.join(self.names):.200})" if self.names else ""
            raise InputError(
                f"{self.where(0)}: there are {width} columns{names}; "
                "choose one by name or number, as in column = 2"
            )
        if isinstance(key, str):
            if self.names.count(key) > 1:
                raise InputError(f"{self.path} has several columns {key!r}; choose by number")
            return self.values[:, self.names.index(checks.choice(label, key, self.names))]
        number = 2 if key is None else checks.integer(label, key, low=2, high=width)
        return self.values[:, number - 1]


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read a table of numbers whose first column increases.

    Columns are separated by blanks, tabs, commas or semicolons. Decimal commas, quotes, Fortran
    exponents, comments, empty rows, and titles and a header above the numbers are understood.

    Raises
    ------
    InputError
        With the file and line, for whatever is ambiguous, ragged, unsorted or not a number.
    """
    path = as_path(path)
    text = plain_signs(read_text(path))
    try:
        above, rows = _find_rows(text)
        separator = cells.find_separator(rows)
        values = cells.to_numbers(rows, separator)
        names = _names(above, separator, values.shape[1])
        _check_first_column(values, list(rows), names)
    except cells.LineError as error:
        raise InputError(f"{path}, {error}") from None
    return Table(path=path, values=values, lines=tuple(rows), names=names)


def _find_rows(text: str) -> tuple[cells.Lines, cells.Lines]:
    """Return the lines above the first row of numbers, and the rows without their comments."""
    if text.count("\n") > MAX_LINES:
        raise cells.LineError(MAX_LINES + 1, f"a table can have at most {MAX_LINES} lines")
    above: cells.Lines = {}
    rows: cells.Lines = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > MAX_LINE_LENGTH:
            raise cells.LineError(number, f"a line can have at most {MAX_LINE_LENGTH} characters")
        content = line.strip(cells.PADDING)
        if not content:
            continue
        row = "" if content.startswith(_COMMENT_MARKS) else re.split("[#!]", line, maxsplit=1)[0]
        if row and (rows or cells.looks_like_row(row)):
            rows[number] = row
        elif not rows:
            above[number] = line
    if len(rows) < 2:
        raise cells.LineError(
            max(rows or above, default=1),
            "a table needs two or more rows of numbers, "
            "separated by blanks, tabs, commas or semicolons",
        )
    return above, rows


def _names(above: cells.Lines, separator: str | None, width: int) -> tuple[str, ...]:
    """Return the nearest line above the numbers that has a name for each column."""
    for line in reversed(above.values()):
        header = line.lstrip(" ").lstrip("".join(_COMMENT_MARKS))
        names = cells.split_header(header, separator)
        if len(names) > width:  # Empty columns are dropped from the numbers too.
            names = [name for name in names if name]
        if len(names) == width:
            return tuple(names)
    return ()


def _check_first_column(values: RealArray, lines: list[int], names: tuple[str, ...]) -> None:
    first = values[:, 0]
    unsorted = np.flatnonzero(first[1:] <= first[:-1])
    if unsorted.size:
        row = unsorted[0]
        raise cells.LineError(
            lines[row + 1],
            f"the first column must increase, but {first[row + 1]:.12g} follows "
            f"{first[row]:.12g} (line {lines[row]}); sort the rows and remove repeats",
        )
    counts_rows = first[0] in (0, 1) and np.array_equal(first, first[0] + np.arange(len(first)))
    if counts_rows and len(names) > 2 and names[0].lower() in _COUNTER_NAMES:
        raise cells.LineError(
            lines[0], "the first column only numbers the rows; save the table without it"
        )
