"""The states over which a lattice is summed, and the harmonics of their energies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from neqdmft.arrays import ComplexArray, IndexArray, RealArray
from neqdmft.frequency import FloquetFunction, FrequencyGrid
from neqdmft.inputs.spectral_density import MOST_NODES
from neqdmft.lattices import BandLattice, Bethe, DensityOfStates, Hypercubic
from neqdmft.lattices.bands import Bands, without_negligible
from neqdmft.lattices.dos import EnergyBands
from neqdmft.lattices.driven_bands import DrivenBands, classes_of
from neqdmft.lattices.hypercubic import HypercubicBands
from neqdmft.steady.drive import Drive

_CHUNK = 1 << 15  # matrix entries evaluated at once, which bounds the memory


def first_nodes(drive: Drive) -> tuple[int, ...]:
    """Return the size to start from, for each variable in which the band is a continuum."""
    lattice = drive.problem.lattice
    if isinstance(lattice, Hypercubic):
        return (48,) if drive.stationary or not _rotates(drive) else (48, 12)
    return (lattice.nodes,) if isinstance(lattice, DensityOfStates) else ()


def more_nodes(nodes: tuple[int, ...], axis: int) -> tuple[int, ...]:
    """Return half as many again for one variable, up to the limit."""
    return (*nodes[:axis], min(math.ceil(1.5 * nodes[axis]), MOST_NODES), *nodes[axis + 1 :])


def quadrature(drive: Drive, nodes: tuple[int, ...]) -> Bands | None:
    """Return the states at unit scale, or None if the self-consistency needs none."""
    lattice = drive.problem.site_lattice
    if isinstance(lattice, Hypercubic):
        return _hypercubic(drive, nodes)
    if isinstance(lattice, DensityOfStates):
        energies, weights = lattice.quadrature(nodes[0])
        points, weights = without_negligible(energies[:, None], weights)
        return EnergyBands(points=points, weights=weights)
    if isinstance(lattice, Bethe) or not isinstance(lattice, BandLattice):
        return None
    return lattice.bands()


def _potential(drive: Drive) -> RealArray:
    t = drive.period * np.arange(64.0) / 64
    return drive.driven(Hypercubic(nodes=1).bands(), t).potential[:-1]


def _rotates(drive: Drive) -> bool:
    return bool(np.ptp(_potential(drive)))


def _hypercubic(drive: Drive, nodes: tuple[int, ...]) -> HypercubicBands:
    """Return rules that resolve poles close to the real axis, which Gauss-Hermite rules do not."""
    radius = math.sqrt(2 * math.log(100 / drive.problem.time.accuracy))
    if drive.stationary and _rotates(drive):  # in a dc field, the angle of (ε, ε̄) is a time shift
        from scipy.special import roots_legendre

        x, weights = roots_legendre(nodes[0])
        points = np.outer(radius * (x + 1) / 2, [1, 0])
        weights = weights * points[:, 0]
    else:
        axes = [radius * (2 * np.arange(n) + 1 - n) / n for n in nodes]
        if len(axes) == 1:  # ε̄ enters only the velocity
            axes.append(np.array([-1.0, 1.0]))
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
        points = points[(points**2).sum(axis=1) < radius**2]
        weights = np.ones(len(points))
    weights = weights * np.exp(-(points**2).sum(axis=1) / 2)
    bands = HypercubicBands(points=points, weights=weights / weights.sum())
    return replace(bands, points=bands.shifted(points, -_potential(drive).mean(axis=0)))


@dataclass(frozen=True, eq=False)
class States:
    """Driven bands on a grid's times, whose energies have harmonics up to `reach`."""

    grid: FrequencyGrid
    driven: DrivenBands
    reach: int

    @property
    def orders(self) -> IndexArray:
        """The harmonics of the energies."""
        return np.arange(-self.reach, self.reach + 1)

    def chunks(self) -> Iterator[tuple[RealArray, RealArray]]:
        """Yield the labels and weights of a few states at a time."""
        bands = self.driven.bands
        entries = len(self.driven.scale) * self.driven.orbitals**2
        size = max(16, _CHUNK // entries)
        for first in range(0, len(bands.points), size):
            yield bands.points[first : first + size], bands.weights[first : first + size]

    def energies(self, points: RealArray, reach: int = 0) -> ComplexArray:
        """Return the harmonics of ε_k(t), padded with zeros up to `reach`."""
        values = self.harmonics(self.driven.energies(points)[:, :-1].swapaxes(0, 1))
        return np.pad(values, [(0, 0), (max(reach - self.reach, 0),) * 2, (0, 0), (0, 0)])

    def harmonics(self, values: ComplexArray) -> ComplexArray:
        """Return functions with the axes (t, k, …) as (k, harmonic, …)."""
        return self.grid.to_harmonics(values, self.orders).swapaxes(0, 1)

    def local_green(self, inverse: FloquetFunction) -> FloquetFunction:
        """Return Σ_k (inverse − ε_k)⁻¹."""
        parts = (inverse.sum_of_inverses(self.energies(p), w) for p, w in self.chunks())
        return sum(parts, next(parts))

    def distinct(self, *, stationary: bool) -> "States":
        """Return one state for all that differ by a shift of time that local functions ignore."""
        count = 64 * self.reach + 1 if stationary else self.grid.stride
        first, classes = classes_of(self._marks(np.arange(count) / count))
        bands = self.driven.bands
        weights = np.bincount(classes, bands.weights).astype(float)
        kept = replace(bands, points=bands.points[first], weights=weights)
        return replace(self, driven=replace(self.driven, bands=kept))

    def repeat_after_half_a_period(self) -> bool:
        """Return whether the states then have each other's energies."""
        now, later = (np.sort(self._marks(np.array([shift])), axis=0) for shift in (0, 0.5))
        return bool(np.abs(now - later).max() < 1e-12)

    def _marks(self, shifts: RealArray) -> RealArray:
        """Return two random functions of each ε_k(t), averaged over shifts, given in periods."""
        phases, marks = np.exp(2j * np.pi * np.outer(self.orders, shifts)), []
        unit = max(np.abs(self.energies(points)).max() for points, _ in self.chunks()) or 1
        for points, _ in self.chunks():
            energies = self.energies(points) / unit
            mixture = np.random.default_rng(0).normal(size=(2, *energies.shape[1:], 2)) @ [1, 1j]
            terms = np.einsum("klab,mlab->kml", energies, mixture) / (2 * energies.shape[-1])
            marks.append(np.cos(1 + (terms @ phases).real).mean(axis=-1))
        return np.concatenate(marks)
