"""The operators from which the ready-made models are built."""

from neqdmft.manybody.operators import Operator, Spin, fermion, number

Orbital = tuple[Operator, Operator]


def orbital(pattern: str = "{}") -> Orbital:
    """Return the annihilators whose names are `pattern` filled in with "up" and "down"."""
    return fermion(pattern.format("up")), fermion(pattern.format("down"))


def double_occupancy(up: Operator, down: Operator) -> Operator:
    """Return n↑ n↓."""
    return number(up) * number(down)


def repulsion(first: Operator, second: Operator) -> Operator:
    """Return (n₁ − ½)(n₂ − ½)."""
    return (number(first) - 0.5) * (number(second) - 0.5)


def magnetization(up: Operator, down: Operator) -> Operator:
    """Return n↑ − n↓."""
    return number(up) - number(down)


def electron_spin(*orbitals: Orbital) -> Spin:
    """Return the total spin ½ Σ c† σ c of some orbitals."""
    plus = sum((up.dag * down for up, down in orbitals), Operator())
    z = sum((magnetization(*pair) for pair in orbitals), Operator()) / 2
    return Spin(x=(plus + plus.dag) / 2, y=(plus - plus.dag) / 2j, z=z, plus=plus, minus=plus.dag)


def dot(first: Spin, second: Spin) -> Operator:
    """Return the scalar product of two spins."""
    return first.z * second.z + (first.plus * second.minus + first.minus * second.plus) / 2
