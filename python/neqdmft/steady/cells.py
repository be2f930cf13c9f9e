"""The self-consistency of a lattice's cell at long times."""

from collections.abc import Sequence

import numpy as np

from neqdmft.arrays import ComplexArray, RealArray
from neqdmft.frequency import FloquetFunction
from neqdmft.steady.site import Series, SteadyBlock
from neqdmft.steady.states import States

_UNREACHED = 1e-9


class BetheCell:
    """Δ(t, t′) = v(t) G(t, t′) v(t′); with v = 0 it is a single impurity."""

    def __init__(self, blocks: Sequence[SteadyBlock], v: RealArray) -> None:
        self._blocks, self._v = blocks, v

    def update(self) -> None:
        """Write G and Δ."""
        for block in self._blocks:
            inverse = block.isolated_inverse(onsite=True) - block.lattice_hybridization
            block.green = inverse.inverse()
        for block, neighbour in zip(self._blocks, self._blocks[::-1], strict=True):
            block.lattice_hybridization = neighbour.green.scaled(self._v, self._v).hermitian_part()

    def measure(self) -> Series:
        """Return the kinetic energy, and the power of v(t)."""
        pairs = zip(self._blocks, self._blocks[::-1], strict=True)
        products = [neighbour.green.scaled(right=self._v) @ b.green for b, neighbour in pairs]
        hopping = np.einsum("btaa->t", [part.equal_time_lesser() for part in products]).imag
        rate = products[0].grid.rate(self._v)
        return {"kinetic_energy": self._v * hopping, "power": rate * hopping}


class BandCell:
    """G = Σ_k (i∂_t + μ − ε_k − Σ)⁻¹, and on each site the Δ that gives this G."""

    def __init__(
        self, blocks: Sequence[SteadyBlock], states: States, *, stationary: bool, field: bool
    ) -> None:
        self._blocks, self._states, self._has_field = blocks, states, field
        self._stationary, self._distinct = stationary, states.distinct(stationary=stationary)
        grid, size = states.grid, blocks[0].green.orbitals
        self._orbitals = [slice(i * size, (i + 1) * size) for i in range(len(blocks))]
        mean = np.sum([np.tensordot(w, states.energies(p), 1) for p, w in states.chunks()], axis=0)
        onsite = grid.to_times(grid.to_harmonics(grid.to_times(mean, states.orders)))
        for block, own in zip(blocks, self._orbitals, strict=True):
            block.onsite[:] = onsite[:, own, own]

    def update(self) -> None:
        """Write G and Δ."""
        self._green = self._distinct.local_green(self._inverse())
        for block, own in zip(self._blocks, self._orbitals, strict=True):
            parts = self._green.retarded[..., own, own], self._green.keldysh[..., own, own]
            block.green = FloquetFunction(self._green.grid, *parts)
            inverse = block.isolated_inverse(onsite=True)
            block.lattice_hybridization = inverse - block.green.inverse()

    def update_with_probes(self) -> None:
        """Write G and Δ, with each Σ filled such that it takes no electrons at any frequency.

        Σ^K gains x(ω) D on each site, with D = Σ^R − Σ^A, and G^K is linear in the x.
        """
        inverse, grid = self._inverse(), self._states.grid
        widths = np.zeros((len(self._blocks), *inverse.retarded.shape), complex)
        for width, block, own in zip(widths, self._blocks, self._orbitals, strict=True):
            width[..., own, own] = block.self_energy.retarded - block.self_energy.advanced

        def weighed(values: ComplexArray) -> RealArray:
            return np.asarray(np.einsum("swab,wba->ws", widths[:, 0], values[0]).real)

        green = self._distinct.local_green(inverse)
        exchange = weighed(green.retarded - green.advanced)
        fillings = np.transpose([filling(block.self_energy) for block in self._blocks])
        alone = (FloquetFunction(grid, inverse.retarded, -width) for width in widths)
        returned = np.stack([weighed(self._distinct.local_green(z).keldysh) for z in alone], axis=2)
        # Where no reservoir reaches a Σ, or it has no width, it keeps its filling.
        diagonal = np.where(exchange == 0, 1, exchange * (1 + _UNREACHED))
        excess = weighed(green.keldysh) - fillings * exchange
        matrices = diagonal[:, :, None] * np.eye(len(widths)) - returned
        fillings = np.clip(fillings + np.linalg.solve(matrices, excess[..., None])[..., 0], -1, 1)
        for block, factor in zip(self._blocks, fillings.T, strict=True):
            sigma = block.self_energy
            keldysh = factor[:, None, None] * (sigma.retarded - sigma.advanced)
            block.self_energy = FloquetFunction(grid, sigma.retarded, keldysh)
        self.update()

    def error(self, finer: States) -> float:
        """Return how much other states change the spectra of the latest `update`."""
        change = finer.distinct(stationary=self._stationary).local_green(self._inverse())
        change -= self._green
        return float(max(np.abs(change.lesser).max(), np.abs(change.greater).max()) / np.pi)

    def measure(self) -> Series:
        """Return the kinetic energy, the currents, and the power of the field and of v(t)."""
        states, inverse = self._states, self._inverse()
        grid, driven, times = states.grid, states.driven, range(len(states.grid.t))
        reach = max(states.reach, grid.reach + states.reach // 2)
        hopping, current = np.zeros(len(times)), np.zeros((len(times), driven.bands.dimension))
        for points, weights in states.chunks():
            harmonics = inverse.densities_of_inverses(states.energies(points, reach))
            densities = grid.to_times(harmonics.swapaxes(0, 1), np.arange(-reach, reach + 1))
            for n in times:
                rho = weights[:, None, None] * densities[n]
                hopping[n] += np.einsum("kab,kba->", driven.unit_energies(points, n), rho).real
                if self._has_field:
                    current[n] += np.einsum("kxab,kba->x", driven.velocities(points, n), rho).real
        v = driven.scale[:-1]
        values = {"kinetic_energy": v * hopping, "power": grid.rate(v) * hopping}
        if self._has_field:
            values["power"] += (current * driven.electric_field[:-1]).sum(axis=1)
            if driven.axis is not None:
                values["current"] = current @ driven.axis
            values |= {f"current_{axis}": j for axis, j in zip("xyz", current.T, strict=False)}
        return values

    def bond_currents(self) -> Series:
        """Return the current from each site of an open chain to the next."""
        states = self._states
        driven, rho = states.driven, self._green.density_matrix()[0]
        flows = (driven.velocities(driven.bands.points, 0)[0, 0] * rho.T).real
        bonds = 2 * flows.diagonal(driven.copies).reshape(-1, driven.copies).sum(axis=1)
        return {f"bond_current[{n}]": np.full(len(states.grid.t), j) for n, j in enumerate(bonds)}

    def _inverse(self) -> FloquetFunction:
        return cell_inverse(self._blocks)


def filling(sigma: FloquetFunction) -> RealArray:
    """Return the F(ω) of a stationary Σ with Σ^K = F (Σ^R − Σ^A), or 0 where that vanishes."""
    keldysh, width = (x[0].trace(0, 1, 2).imag for x in (sigma.keldysh, 2 * sigma.retarded))
    return np.asarray(np.divide(keldysh, width, out=np.zeros(len(width)), where=width != 0))


def cell_inverse(blocks: Sequence[SteadyBlock]) -> FloquetFunction:
    """Return the Z in G_k = (Z − ε_k)⁻¹."""
    return FloquetFunction.joined([block.isolated_inverse(onsite=False) for block in blocks])
