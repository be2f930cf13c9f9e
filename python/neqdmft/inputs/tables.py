"""Tables of numbers, read as people and spreadsheets really save them."""

import itertools
import os
import re
from collections.abc import Iterator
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

# A spreadsheet's error, such as #N/A or #DIV/0!, is a damaged cell and not a comment.
_HASH = r"#(?!N/[AD]\b|NV\b|[A-Z]+(?:/0)?[!?])"
_COMMENT_LINE = re.compile(rf"{_HASH}|[!%@]|//")
_TRAILING_COMMENT = re.compile(rf"{_HASH}|(?<![A-Z])(?<!/0)!")
_UNIT = re.compile(r"-?|[(\[].*[)\]]")
_HEADER_LINES = 4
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
    headers
        The lines above the numbers that have a word for each column, the nearest first.
    """

    path: Path
    values: RealArray
    lines: tuple[int, ...]
    headers: tuple[tuple[str, ...], ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each column, or nothing if the file has no header."""
        return next((row for row in self.headers if not all(map(_UNIT.fullmatch, row))), ())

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
            header = next((row for row in self.headers if key in row), self.names)[1:]
            if header.count(key) > 1:
                raise InputError(f"{self.path} has several columns {key!r}; choose by number")
            return self.values[:, 1 + header.index(checks.choice(label, key, header))]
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
        _check_line_above(above, next(iter(rows.values())), separator)
        headers = tuple(_headers(above, separator, values.shape[1]))
        table = Table(path=path, values=values, lines=tuple(rows), headers=headers)
        _check_first_column(table)
    except cells.LineError as error:
        raise InputError(f"{path}, {error}") from None
    return table


def _is_comment(line: str) -> bool:
    return bool(_COMMENT_LINE.match(line.lstrip(cells.PADDING)))


def _without_comment(line: str) -> str:
    if _is_comment(line):
        return ""
    return _TRAILING_COMMENT.split(line, maxsplit=1)[0] if "#" in line or "!" in line else line


def _find_rows(text: str) -> tuple[cells.Lines, cells.Lines]:
    """Return the lines above the first row of numbers, and the rows without their comments."""
    if text.count("\n") > MAX_LINES:
        raise cells.LineError(MAX_LINES + 1, f"a table can have at most {MAX_LINES} lines")
    above: cells.Lines = {}
    rows: cells.Lines = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > MAX_LINE_LENGTH:
            raise cells.LineError(number, f"a line can have at most {MAX_LINE_LENGTH} characters")
        if not line.strip(cells.PADDING):
            continue
        row = _without_comment(line)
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


def _check_line_above(above: cells.Lines, first_row: str, separator: str | None) -> None:
    """Refuse a header that may be a damaged first row, or that names an empty column."""
    number = max((number for number, line in above.items() if not _is_comment(line)), default=0)
    header, row = cells.split(above.get(number, ""), separator), cells.split(first_row, separator)
    if len(header) != len(row):
        return
    if any(map(cells.looks_like_number, header)):
        raise cells.LineError(
            number,
            f"{above[number].strip()!r:.60} mixes text and numbers; mend it if it is a row, "
            "or start it with # if it is a title or header",
        )
    for name, cell in zip(header, row, strict=True):
        if name and not cell:
            raise cells.LineError(number, f"the column {name!r:.60} is empty")


def _headers(above: cells.Lines, separator: str | None, width: int) -> Iterator[tuple[str, ...]]:
    for line in itertools.islice(reversed(above.values()), _HEADER_LINES):
        names = cells.split_header(line.lstrip(" ").lstrip("#!%/"), separator)
        if len(names) > width:  # Empty columns are dropped from the numbers too.
            names = [name for name in names if name]
        if len(names) == width:
            yield tuple(names)


def _check_first_column(table: Table) -> None:
    first, lines, names = table.values[:, 0], table.lines, table.names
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
