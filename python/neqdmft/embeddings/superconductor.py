"""The s-wave superconductor, in Nambu form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from neqdmft.embeddings.embedding import Embedding, Layout
from neqdmft.errors import InputError
from neqdmft.lattices import BandLattice, Lattice
from neqdmft.models import Model, OperatorModel
from neqdmft.models.model import SPINS
from neqdmft.models.nambu import NAMBU, Nambu
from neqdmft.site import Site


@dataclass(frozen=True, kw_only=True)
class Superconductor(Embedding):
    """Local singlet pairs. G has the one block ``"nambu"``, of the spinor (c_↑, c†_↓).

    The observable ``pair_amplitude`` is the modulus of ⟨c_↓ c_↑⟩, summed over a site's orbitals.
    ``pair_amplitude_real`` and ``pair_amplitude_imag`` are its parts; it starts positive.
    """

    kind: ClassVar[str] = "superconductor"
    takes_baths: ClassVar[bool] = False

    def site_model(self, model: Model, lattice: Lattice) -> Model:
        """Return the model in Nambu form."""
        if not isinstance(model, OperatorModel) or model.blocks != SPINS:
            raise InputError(
                "the superconductor needs a model with the spins up and down, such as hubbard"
            )
        return Nambu.of(model)

    def layout(self, model: Model, lattice: Lattice) -> Layout:
        """Return one cell of spinors."""
        if not isinstance(lattice, BandLattice):
            raise InputError(
                "the superconductor needs a lattice, since a single impurity cannot order; use "
                "single_site"
            )
        sites = range(lattice.cell_sites(model.orbitals))
        pairing = -np.roll(np.eye(2 * model.orbitals), model.orbitals, axis=0)
        return Layout(
            sites=len(sites),
            symmetric=True,
            cells={NAMBU: [(site, NAMBU) for site in sites]},
            seed={(site, NAMBU): pairing for site in sites},
            nambu=True,
        )

    def order_parameters(
        self, sites: Sequence[Site], measured: Sequence[Mapping[str, float]], step: int
    ) -> dict[str, float]:
        """Return the pair amplitude, and the magnetisation if the spins differ."""
        rho = np.mean([site.green[NAMBU][step].density_matrix() for site in sites], axis=0)
        orbitals, model = len(rho) // 2, sites[0].model
        pair = complex(rho.trace(orbitals))
        order = {
            "pair_amplitude": abs(pair),
            "pair_amplitude_real": pair.real,
            "pair_amplitude_imag": pair.imag,
        }
        if isinstance(model, Nambu) and not model.original.spin_symmetric:
            order["magnetization"] = float(rho.trace().real) - orbitals
        return order
