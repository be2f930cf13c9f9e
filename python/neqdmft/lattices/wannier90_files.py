"""Readers for the files that Wannier90 reads and writes. Lengths come out in ångström."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neqdmft import checks
from neqdmft.arrays import ComplexArray, IndexArray, RealArray
from neqdmft.errors import InputError
from neqdmft.inputs.components import prefixed
from neqdmft.inputs.text import plain_signs, read_text
from neqdmft.lattices.hoppings import Hoppings, checked_cell, repeated_row, unique_rows
from neqdmft.lattices.number_stream import NumberStream

BOHR = 0.529177210903  # Å, CODATA 2018

_MAX_BYTES = 2 * 10**9
_MEMORY_PER_BYTE = 12
_HERMITIAN_TOLERANCE = 1e-5  # the files hold six decimals
_CELL_MARK = r"^[ \t]*{}[ \t:=]*unit_cell_cart\b"


@dataclass(frozen=True, eq=False)
class Elements:
    """Matrix elements `values` at the rows (R₁, R₂, R₃, i, j) of `indices`, counted from 0."""

    indices: IndexArray
    values: ComplexArray
    orbitals: int

    def hoppings(self) -> Hoppings:
        """Return the matrices t(R)."""
        return Hoppings.from_elements(self.indices, self.values, self.orbitals)

    def non_hermitian_row(self) -> int | None:
        """Return the row that breaks Hermiticity most, if by more than rounding."""
        worst = self.hoppings().non_hermitian_element(_HERMITIAN_TOLERANCE)
        if worst is None:
            return None
        pair = np.array([worst, [*-worst[:3], worst[4], worst[3]]])
        return int((self.indices[:, None] == pair).all(axis=2).any(axis=1).argmax())


@dataclass(frozen=True, eq=False)
class Settings:
    """What matters here of a ``.win`` file; a flag that is absent counts as false."""

    cell: RealArray | None = None
    use_ws_distance: bool = False
    translate_home_cell: bool = False


def read_hr(path: Path) -> Elements:
    """Return the elements of a ``_hr.dat`` file, divided by their degeneracies."""
    stream = _numbers_after_title(path)
    orbitals = int(stream.integers([0], "the number of Wannier functions", low=1)[0])
    count = int(stream.integers([1], "the number of lattice vectors", low=1)[0])
    length = 2 + count + 7 * count * orbitals**2
    stream.require_length(length, f"{orbitals} Wannier functions on {count} lattice vectors")
    degeneracies = stream.integers(2 + np.arange(count), "a degeneracy", low=1)
    starts = np.arange(2 + count, length, 7)
    indices = _element_indices(stream, starts, orbitals)
    _, firsts, places = np.unique(
        unique_rows(indices[:, :3])[1], return_index=True, return_inverse=True
    )
    if len(firsts) > count:
        extra = starts[np.sort(firsts)[count]]
        raise stream.error(extra, f"there are more lattice vectors than the {count} declared")
    # The degeneracies follow the order in which the vectors first appear.
    divisors = degeneracies[firsts.argsort().argsort()[places]]
    values = (stream.values[starts + 5] + 1j * stream.values[starts + 6]) / divisors
    elements = Elements(indices, values, orbitals)
    if (row := elements.non_hermitian_row()) is not None:
        raise stream.error(
            starts[row], "H is not Hermitian: this element is not the conjugate of that at −R"
        )
    return elements


def read_wsvec(path: Path, elements: Elements) -> Elements:
    """Return the elements, each spread over the images of R that a ``_wsvec.dat`` file lists."""
    stream = _numbers_after_title(path)
    starts = _wsvec_entries(stream)
    keys = _element_indices(stream, starts, elements.orbitals)
    places = unique_rows(np.concatenate([elements.indices, keys]))[1]
    ours, theirs = np.split(places, [len(elements.indices)])
    foreign = np.flatnonzero(~np.isin(theirs, ours))
    if len(foreign):
        raise stream.error(
            starts[foreign[0]], "the _hr.dat file has no such element; are both from one run?"
        )
    if len(theirs) < len(ours):
        raise stream.error(
            len(stream.values), f"the data ends early, after {len(theirs)} of {len(ours)} elements"
        )
    counts = stream.values[starts + 5].astype(np.intp)
    entry = np.repeat(np.arange(len(starts)), counts)
    image = np.arange(len(entry)) - (np.cumsum(counts) - counts)[entry]
    indices = keys[entry]
    indices[:, :3] += stream.integers(
        (starts[entry] + 6 + 3 * image)[:, None] + range(3), "a shift"
    )
    values = elements.values[ours.argsort()[theirs]] / counts
    spread = Elements(indices, values[entry], elements.orbitals)
    if (row := spread.non_hermitian_row()) is not None:
        raise stream.error(
            starts[entry[row]], "H is not Hermitian: these shifts do not mirror those at −R"
        )
    return spread


def read_win(path: Path) -> Settings:
    """Return the cell and the flags of a ``.win`` file."""
    text = re.sub("[!#].*", "", plain_signs(read_text(path)).lower())

    def flag(name: str) -> bool:
        return re.search(rf"\b{name}[ \t:=]+\.?t", text) is not None

    return Settings(_cell(path, text), flag("use_ws_distance"), flag("translate_home_cell"))


def read_centres(path: Path, orbitals: int) -> RealArray:
    """Return the Cartesian centres of the Wannier functions in a ``_centres.xyz`` file."""
    lines = plain_signs(read_text(path)).rstrip().split("\n")
    declared = NumberStream(path, lines[0], 1).integers([0], "the number of entries", low=1)[0]
    if len(lines) < declared + 2:
        raise InputError(f"{path}, line {len(lines)}: the file ends before its {declared} entries")
    centres = []
    for number, line in enumerate(lines[2:], start=3):
        words = line.split(maxsplit=1)
        if words and words[0].upper() == "X":
            stream = NumberStream(path, "".join(words[1:]), number)
            stream.require_length(3, "the coordinates of a centre")
            centres.append(stream.values)
    if len(centres) != orbitals:
        raise InputError(
            f"{path}, line {len(lines)}: the file ends with {len(centres)} centres (lines that "
            f"start with X), but there are {orbitals} Wannier functions"
        )
    return np.array(centres)


def _numbers_after_title(path: Path) -> NumberStream:
    if path.is_file():
        size = _MEMORY_PER_BYTE * path.stat().st_size
        checks.fits_in_memory(f"reading {path}", size, "use a smaller model")
    text = plain_signs(read_text(path, max_bytes=_MAX_BYTES))
    return NumberStream(path, text.partition("\n")[2], first_line=2)


def _element_indices(stream: NumberStream, starts: IndexArray, orbitals: int) -> IndexArray:
    vectors = stream.integers(starts[:, None] + range(3), "a component of R")
    pairs = stream.integers(starts[:, None] + [3, 4], "an orbital", low=1, high=orbitals)
    indices = np.column_stack([vectors, pairs - 1])
    repeat = repeated_row(indices)
    if repeat is not None:
        raise stream.error(starts[repeat], "this element is given twice")
    return indices


def _wsvec_entries(stream: NumberStream) -> IndexArray:
    """Return where each entry starts; one holds R, i, j, a count and that many shifts."""
    starts: list[int] = []
    position, end = 0, len(stream.values)
    while position < end or not starts:
        count = stream.values.item(position + 5) if position + 5 < end else 0.0
        if not 1 <= count <= end or count % 1:
            stream.integers([position + 5], "the number of shifts", low=1)
        starts.append(position)
        position += 6 + 3 * int(count)
    stream.require_length(position, f"{len(starts)} elements and their shifts")
    return np.array(starts)


def _cell(path: Path, text: str) -> RealArray | None:
    begins = list(re.finditer(_CELL_MARK.format("begin"), text, re.MULTILINE))
    if not begins:
        return None
    line = text.count("\n", 0, begins[-1].end()) + 1
    body, *rest = re.split(_CELL_MARK.format("end"), text[begins[-1].end() :], flags=re.MULTILINE)
    if len(begins) > 1 or not rest:
        fault = "is given twice" if rest else "has no end"
        raise InputError(f"{path}, line {line}: the block unit_cell_cart {fault}")
    unit = re.match(r"\s*(bohrs?|ang[a-z]*)\b", body)
    stream = NumberStream(path, body.replace(unit[1], "", 1) if unit else body, line)
    stream.require_length(9, "the three vectors of unit_cell_cart")
    with prefixed(f"{path}, line {line}"):
        cell = checked_cell(stream.values.reshape(3, 3), 3)
    return cell * BOHR if unit and unit[1].startswith("bohr") else cell
