"""All of the analysis, as methods of a result."""

import os
from collections.abc import Mapping

from neqdmft import checks
from neqdmft.analysis.conductivity import Conductivities
from neqdmft.analysis.distribution import Distributions
from neqdmft.analysis.labelled import Axis, Labelled
from neqdmft.analysis.momenta import orbital_list
from neqdmft.analysis.spectra import Spectra
from neqdmft.arrays import RealArray
from neqdmft.errors import InputError
from neqdmft.io.csv import write_csv

_FUNCTIONS = ("green", "self_energy", "hybridization")
_COMPONENTS = ("retarded", "advanced", "lesser", "greater", "keldysh")


class Analysis(Spectra, Distributions, Conductivities):
    """The spectroscopies and exports of a `Result`."""

    observables: Mapping[str, RealArray]
    errors: Mapping[str, RealArray]

    def two_time(
        self,
        component: str,
        *,
        function: str = "green",
        block: str | None = None,
        orbital: int = 0,
    ) -> Labelled:
        """Return a component of a local function with axes (t, t′), to plot or export.

        Parameters
        ----------
        component
            ``"retarded"``, ``"advanced"``, ``"lesser"``, ``"greater"`` or ``"keldysh"``.
        function
            ``"green"``, ``"self_energy"`` or ``"hybridization"``.
        block, orbital
            By default the first.
        """
        checks.choice("component", component, _COMPONENTS)
        checks.choice("function", function, _FUNCTIONS)
        (index,) = orbital_list(self.state, checks.integer("orbital", orbital))
        cell, t = self.state.cell(block), self.state.grid.t
        site, o = divmod(index, cell[0].green.orbitals)
        if (chosen := getattr(cell[site], function)) is None:
            raise InputError("this run has no self-energy, since its solver gives G directly")
        values = getattr(chosen, component)[:, :, o, o]
        return Labelled.of(f"{function}_{component}", values, [Axis("t", t), Axis("t_prime", t)])

    def to_csv(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the times and all observables as columns, and any errors as ``<name>_error``."""
        errors = {f"{name}_error": values for name, values in self.errors.items()}
        write_csv(path, {"t": self.state.grid.t, **self.observables, **errors}, overwrite=overwrite)
