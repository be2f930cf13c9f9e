"""Splitting the rows of a table into cells, and reading a number from each."""

import csv
import math
import re
from typing import TypeAlias

import numpy as np

from neqdmft.arrays import RealArray
from neqdmft.errors import InputError

Lines: TypeAlias = dict[int, str]
"""The text of some lines of a file, by line number."""

MAX_CELLS = 2_000_000
PADDING = " \t\f\v,;\"'"

# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d++[.,]?\d*+|[.,]\d++))(?:[EeDd]([+-]?\d++)|([+-]\d{3}))?",
    re.ASCII,
)
_LIKE_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,EeDd+-]*|[+-]?(nan|inf|infinity)", re.IGNORECASE)
_WORD = re.compile(r"""[^\s,;"']+""")
_QUOTED = re.compile(r'"[^"]*"')
_BLANK_BETWEEN_CELLS = re.compile(r"[^,\s]\s+[^,\s]")
_CELL_BETWEEN_BLANKS = re.compile(r'"[^"]*"|\S+')
_NAME_BETWEEN_BLANKS = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]]*[)\]])?')
_LIKE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class LineError(InputError):
    """A fault on one line; whoever knows the file adds its name."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")


def looks_like_number(word: str) -> bool:
    """Tell whether a word is meant as a number, be it a valid one or not."""
    return bool(_LIKE_NUMBER.fullmatch(word))


def looks_like_row(line: str) -> bool:
    """Tell a row of numbers from a title or header.

    A damaged row counts as a row, so that it is reported and not skipped.
    """
    numeric = [looks_like_number(word) for word in _WORD.findall(line)]
    return len(numeric) > 0 and numeric[0] and 2 * sum(numeric) >= len(numeric)


def find_separator(rows: Lines) -> str | None:
    """Return the character between the columns, or None for any run of blanks."""
    bare = {number: _QUOTED.sub("0", row) for number, row in rows.items()}
    first = next(iter(bare.values()))
    if ";" in first:
        return ";"
    if "," in first and not _BLANK_BETWEEN_CELLS.search(first):
        _refuse_commas_of_two_kinds(bare)
        return ","
    # Tabs in equal numbers come from a spreadsheet, where two in a row enclose an empty cell.
    tabs = first.count("\t")
    if "\t" in first.strip() and all(row.count("\t") == tabs for row in bare.values()):
        return "\t"
    return None


def split(line: str, separator: str | None) -> list[str]:
    """Return the cells of a line without their quotes."""
    if separator is None:
        parts = _CELL_BETWEEN_BLANKS.findall(line) if '"' in line else line.split()
    elif '"' in line:
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        parts = line.split(separator)
    return [part.strip(" \t\f\"'") for part in parts]


def split_header(line: str, separator: str | None) -> list[str]:
    """Return the names in a header; a unit in brackets stays with its name."""
    if separator is not None and separator in line:
        return split(line, separator)
    return [name.strip("\"',") for name in _NAME_BETWEEN_BLANKS.findall(line)]


def to_numbers(rows: Lines, separator: str | None) -> RealArray:
    """Return the numbers of the rows, without the columns that are empty throughout."""
    table = _split_rows(rows, separator)
    first_line, first = next(iter(table.items()))
    filled = [index for index, cell in enumerate(first) if cell]
    for number, row in table.items():
        found = [index for index, cell in enumerate(row) if cell]
        if len(found) != len(filled):
            raise LineError(
                number,
                f"{rows[number].strip()!r:.60} has {len(found)} cell(s), but line {first_line} has "
                f"{len(filled)}; fill every cell, and start a line of text with #",
            )
        if found != filled:
            raise LineError(number, f"its empty cells are not those of line {first_line}")
        table[number] = [row[index] for index in filled]
    values = np.array([[_number(cell, line) for cell in row] for line, row in table.items()])
    _check_decimal_marks(table, separator)
    if len(filled) < 2:
        raise LineError(first_line, "a table needs two or more columns")
    return values


def _split_rows(rows: Lines, separator: str | None) -> dict[int, list[str]]:
    table, count = {}, 0
    for number, row in rows.items():
        table[number] = split(row, separator)
        count += len(table[number])
        if count > MAX_CELLS:
            raise LineError(number, f"a table can have at most {MAX_CELLS} cells")
    return table


def _number(cell: str, line: int) -> float:
    if not cell.strip("0123456789+-.Ee"):  # The usual spelling needs no pattern, which is slow.
        try:
            if math.isfinite(value := float(cell)):
                return value
        except ValueError:
            pass
    match = _NUMBER.fullmatch(cell)
    if match is None or (match[3] and "." not in cell):
        raise LineError(
            line,
            f"{cell!r:.60} is not a finite number; write numbers without units or thousands "
            "separators, and start a line of text with #",
        )
    value = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    if not math.isfinite(value):
        raise LineError(line, f"{cell!r:.60} is too large")
    return value


def _refuse_commas_of_two_kinds(rows: Lines) -> None:
    if any("." in row for row in rows.values()):
        return
    for number, row in rows.items():
        if re.search(r"\d,\d", row) and re.search(r",\s+\S", row):
            raise LineError(
                number,
                f"in {row.strip()!r:.60} commas seem to mark both decimals and columns; "
                "use decimal points, or semicolons between the columns",
            )


def _check_decimal_marks(table: dict[int, list[str]], separator: str | None) -> None:
    """Refuse a point or comma that may group thousands, unless another cell shows it does not."""
    commas, points = (
        [(line, cell) for line, row in table.items() for cell in row if mark in cell]
        for mark in ",."
    )
    if commas and points:
        rare, usual = sorted([commas, points], key=len)
        (line, cell), (other_line, other) = rare[0], usual[0]
        raise LineError(
            line,
            f"{cell!r:.60} and {other!r:.60} (line {other_line}) mix points and commas; "
            "use one decimal mark and no thousands separators",
        )
    # Semicolons come from the countries where a point groups thousands.
    doubtful = commas or (points if separator == ";" else [])
    if doubtful and all(_LIKE_THOUSANDS.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise LineError(
            line,
            f"{cell!r} may mean {cell[:-4]}.{cell[-3:]} or {cell[:-4]}{cell[-3:]}; "
            f"write {cell}0 for the first, and no thousands separator for the second",
        )
