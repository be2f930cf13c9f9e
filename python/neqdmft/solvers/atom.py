"""The site without its surroundings, as the many-body solvers see it."""

from collections.abc import Sequence
from itertools import chain, product

import numpy as np

from neqdmft.arrays import ComplexArray, RealArray
from neqdmft.errors import InputError
from neqdmft.manybody import Blocks, HilbertSpace, Operator, number
from neqdmft.manybody.expansion import Expansion, Hamiltonian
from neqdmft.models import OperatorModel
from neqdmft.site import Site, rate_of


def local_space(model: OperatorModel) -> HilbertSpace:
    """Return the Hilbert space of a site, with the orbitals that hop first."""
    fermions = chain(*model.fermions().values(), model.localized_fermions())
    return HilbertSpace([*fermions, model.hamiltonian()])


class Atom:
    """A site's local Hamiltonian on the contour, and all that is measured in its states.

    Attributes
    ----------
    model, space
        The site's model and its Hilbert space.
    fermions
        The annihilators of the orbitals that hop, for each block.
    """

    def __init__(self, site: Site) -> None:
        if not isinstance(site.model, OperatorModel):
            raise InputError(f"the model {type(site.model).__name__} has no operator Hamiltonian")
        self._site, self.model = site, site.model
        self.fermions, self.space = self.model.fermions(), local_space(self.model)
        self._hamiltonian = Hamiltonian(self.space, self.model.hamiltonian())
        self._weights = self._on_contour(self._hamiltonian)
        self._localized = self.space.matrix(number(*self.model.localized_fermions()))
        self._hops = {
            name: [self.space.matrix(a.dag * b).tocoo() for a, b in product(orbitals, repeat=2)]
            for name, orbitals in self.fermions.items()
        }
        self._terms = {
            "interaction_energy": (self._hamiltonian, self._weights),
            "power": (self._hamiltonian, rate_of(site.grid, self._weights)),
        }
        observables = self.model.observables()
        if self.model.localized_flavours:
            observables["localized_density"] = number(*self.model.localized_fermions())
        for name, operator in observables.items():
            self._terms[name] = self._observable(name, operator)
        self._matrices = {n: [m.tocoo() for m in e.matrices] for n, (e, _) in self._terms.items()}
        self._states = [f"probability[{self.space.label(s)}]" for s in range(self.space.size)]

    def hamiltonian(self, step: int) -> ComplexArray:
        """Return H_loc − μN with the lattice's on-site terms, as a matrix on `space`.

        The blocks' `level` changes while the equilibrium is sought, so ask anew each time.
        """
        total = -self._site.parameters["mu"][step] * self._localized.toarray()
        for weight, m in zip(self._weights[step], self._matrices["power"], strict=True):
            total[m.row, m.col] += weight * m.data
        for name, hops in self._hops.items():
            for level, m in zip(self._site.blocks[name].level[step].ravel(), hops, strict=True):
                total[m.row, m.col] += level * m.data
        return total  # type: ignore[no-any-return]

    def measure(self, step: int, rho: ComplexArray) -> dict[str, float]:
        """Return what `SolverRun.measure` must, from the density matrix on `space`."""
        values = {
            name: float((weights[step] @ [rho[m.col, m.row] @ m.data for m in matrices]).real)
            for (name, (_, weights)), matrices in zip(
                self._terms.items(), self._matrices.values(), strict=True
            )
        }
        return values | dict(zip(self._states, rho.diagonal().real.tolist(), strict=True))

    def measure_blocks(
        self, step: int, blocks: Blocks, rhos: Sequence[ComplexArray]
    ) -> dict[str, float]:
        """Return the same from the density matrix in each of the `blocks` of `space`."""
        rho = np.zeros((self.space.size,) * 2, complex)
        for states, part in zip(blocks.states, rhos, strict=True):
            rho[states[:, None], states] = part
        return self.measure(step, rho)

    def _observable(self, name: str, operator: Operator) -> tuple[Expansion, RealArray]:
        expansion = Expansion(self.space, operator)
        weights = self._on_contour(expansion)
        if not expansion.is_hermitian(weights).all():
            raise InputError(
                f"the observable {name} is not Hermitian; measure (O + O.dag) / 2 and "
                "(O - O.dag) / 2j, which are its real and imaginary parts"
            )
        return expansion, weights

    def _on_contour(self, expansion: Expansion) -> RealArray:
        return np.vstack([expansion.weights(self._site.grid.t), expansion.initial])
