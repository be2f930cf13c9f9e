# The modules of all instruction sets have this interface. See cpp/kernels for its meaning.
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from neqdmft.arrays import ComplexArray, IndexArray, RealArray

def supported_instruction_sets() -> list[str]: ...
def thread_count() -> int: ...
def set_thread_count(count: int, /) -> None: ...
def work_alone() -> None: ...
def integration_weights(order: int, end: int, /) -> RealArray: ...
def evolution(grid: Grid, h: ComplexArray, /) -> ComplexArray: ...
def scaled(
    data: ComplexArray, width: int, left: float, right: RealArray, first: int, /
) -> ComplexArray: ...
def reversed(data: ComplexArray, width: int, sign: int, /) -> ComplexArray: ...
def convolve_at_equal_times(
    grid: Grid, step: int, x: ComplexArray, y: ComplexArray, /
) -> ComplexArray: ...
def largest_difference(x: ComplexArray, y: ComplexArray, /) -> float: ...
def sum_resolvents(
    retarded: ComplexArray,
    keldysh: ComplexArray,
    modes: int,
    stride: int,
    energies: ComplexArray,
    weights: RealArray,
    /,
) -> tuple[ComplexArray, ComplexArray]: ...
def integrate_resolvents(
    retarded: ComplexArray,
    keldysh: ComplexArray,
    modes: int,
    stride: int,
    energies: ComplexArray,
    rule: RealArray,
    /,
) -> ComplexArray: ...

class Grid:
    def __init__(
        self,
        steps: int,
        dt: float,
        order: int,
        to_frequency: ComplexArray,
        from_frequency: ComplexArray,
        overlap: ComplexArray,
        boundary: ComplexArray,
        window: int,
        /,
    ) -> None: ...

class History:
    def __init__(
        self, steps: int, nodes: int, orbitals: int, tolerance: float, window: int, /
    ) -> None: ...
    def stored(self, last: int, /) -> dict[str, NDArray[Any]]: ...
    def restore(self, arrays: dict[str, NDArray[Any]], /) -> None: ...
    def bytes(self) -> float: ...
    def newest(self) -> int: ...
    def rank(self) -> int: ...
    def load(self, conjugate: History, step: int, width: int, /) -> ComplexArray: ...
    def store(self, step: int, width: int, data: ComplexArray, /) -> None: ...
    def extrapolate(self, step: int, points: int, /) -> None: ...
    def gather(
        self,
        conjugate: History,
        spectral: float,
        keldysh: float,
        rows: IndexArray,
        columns: IndexArray,
        /,
    ) -> ComplexArray: ...

class Mesh:
    def __init__(
        self, steps: int, dt: float, beta: float, tau: RealArray, real: int, imaginary: int, /
    ) -> None: ...

class Chains:
    def load(self, tables: ComplexArray, /) -> None: ...
    def request(self, task: int, samples: int, stride: int, /) -> None: ...
    def advance(self, seconds: float, /) -> bool: ...
    def collect(
        self, task: int, /
    ) -> tuple[ComplexArray, IndexArray, IndexArray, IndexArray, float]: ...
    def save(self) -> list[bytes]: ...
    def restore(self, chain: int, text: bytes, /) -> None: ...

def interaction_chains(
    mesh: Mesh,
    seeds: NDArray[np.uint32],
    u: RealArray,
    initial_u: float,
    blocks: int,
    symmetric: bool,
    /,
) -> Chains: ...
def hybridization_chains(
    mesh: Mesh,
    seeds: NDArray[np.uint32],
    orbitals: int,
    sizes: IndexArray,
    targets: IndexArray,
    matrices: ComplexArray,
    distinct: IndexArray,
    measured: IndexArray,
    commutators: ComplexArray,
    bold: bool,
    /,
) -> Chains: ...

class Convolution:
    def __init__(self, grid: Grid, orbitals: int, /) -> None: ...
    def apply(
        self,
        step: int,
        left: ComplexArray,
        right: History,
        conjugate: History,
        matsubara: ComplexArray,
        /,
    ) -> ComplexArray: ...

class Dyson:
    def __init__(self, grid: Grid, weights: RealArray, energies: ComplexArray, /) -> None: ...
    def set_imaginary_solution(self, matrix: ComplexArray, /) -> None: ...
    def set_keldysh_contact(self, contact: ComplexArray, /) -> None: ...
    def set_resolvents(self, resolvents: ComplexArray, /) -> None: ...
    def solve(
        self,
        step: int,
        h: ComplexArray,
        sigma: History,
        damping: float,
        moments: bool,
        each: bool,
        /,
    ) -> tuple[tuple[ComplexArray, ComplexArray, ComplexArray], tuple[float, float] | None]: ...

class Volterra:
    def __init__(self, grid: Grid, weights: RealArray, energies: ComplexArray, /) -> None: ...
    def set_resolvents(self, resolvents: ComplexArray, /) -> None: ...
    def solve(
        self,
        step: int,
        kernel: History,
        conjugate: History,
        source: ComplexArray,
        moments: bool,
        each: bool,
        /,
    ) -> tuple[tuple[ComplexArray, ComplexArray, ComplexArray], tuple[float, float] | None]: ...

class Diagrams:
    def __init__(
        self,
        beta: float,
        nodes: RealArray,
        weights: RealArray,
        shrunk: RealArray,
        tails: RealArray,
        order: int,
        dt: float,
        operations: ArrayLike,
        waves: ArrayLike,
        terms: ArrayLike,
        scales: ArrayLike,
        rows: int,
        outputs: ArrayLike,
        output_scales: ArrayLike,
        /,
    ) -> None: ...
    def pair_buffers(self) -> int: ...
    def run(
        self,
        step: int,
        histories: tuple[History, ...],
        elements: ArrayLike,
        imaginary: ComplexArray,
        dampings: RealArray,
        /,
    ) -> ComplexArray: ...
