"""A material's band structure, from the output of Wannier90."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from neqdmft.errors import AccuracyWarning
from neqdmft.inputs.text import as_path
from neqdmft.lattices.momentum_bands import MeshLattice, MomentumBands
from neqdmft.lattices.wannier90_files import Settings, read_centres, read_hr, read_win, read_wsvec


@dataclass(frozen=True, kw_only=True)
class Wannier90(MeshLattice):
    """The tight-binding model in a Wannier90 ``seedname_hr.dat`` file.

    ``seedname_wsvec.dat`` is applied if it lies beside that file. A field also needs the cell in
    ``seedname.win`` and, for several orbitals, ``seedname_centres.xyz``. Energies are in eV and
    lengths in Å, whatever the unit of the ``.win`` file, so A is in 1/Å and E in V/Å.

    Parameters
    ----------
    file
        The ``_hr.dat`` file.
    mesh
        The number of momenta along each reciprocal vector: three numbers, or one for all.
    """

    kind: ClassVar[str] = "wannier90"

    file: str | os.PathLike[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "file", str(as_path(self.file).absolute()))
        self.bands()

    def _build(self) -> MomentumBands:
        mesh = self._check_mesh(3)
        elements = read_hr(Path(self.file))
        wsvec, win, xyz = map(self._beside, ["_wsvec.dat", ".win", "_centres.xyz"])
        settings = read_win(win) if os.path.lexists(win) else Settings()
        if os.path.lexists(wsvec):
            elements = read_wsvec(wsvec, elements)
        elif settings.use_ws_distance:
            warnings.warn(
                f"{win} sets use_ws_distance, but {wsvec} is missing; "
                "the bands will differ from those of Wannier90",
                AccuracyWarning,
                stacklevel=2,
            )
        several = elements.orbitals > 1  # the centre of a single orbital drops out
        centres = read_centres(xyz, elements.orbitals) if several and os.path.lexists(xyz) else None

        lacks = []
        if settings.cell is None:
            fault = "has no block unit_cell_cart" if os.path.lexists(win) else "is missing"
            lacks.append(f"{win}, which gives the cell, {fault}")
        if several and centres is None:
            lacks.append(f"{xyz}, which gives the centres, is missing (set write_xyz = true)")
        elif several and settings.translate_home_cell:
            lacks.append(f"{win} sets translate_home_cell, so the centres do not match H(R)")
        if lacks or settings.cell is None:
            reason = "; ".join(lacks)
            return MomentumBands.on_mesh(elements.hoppings(), mesh, np.zeros((3, 0)), None, reason)
        reduced = None if centres is None else centres @ np.linalg.inv(settings.cell)
        return MomentumBands.on_mesh(elements.hoppings(), mesh, settings.cell, reduced)

    def _beside(self, ending: str) -> Path:
        path = Path(self.file)
        return path.with_name(path.name.removesuffix(".dat").removesuffix("_hr") + ending)
