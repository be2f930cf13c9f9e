import numpy as np
import pytest
from numpy.testing import assert_allclose

from neqdmft.errors import AccuracyWarning, InputError
from neqdmft.lattices.dos import DensityOfStates


@pytest.mark.parametrize(("rows", "tolerance"), [(41, 1e-7), (401, 1e-11)])
def test_a_semicircular_table_is_the_bethe_lattice(tmp_path, rows, tolerance):
    energies = np.linspace(-2, 2, rows)
    np.savetxt(tmp_path / "dos.txt", np.c_[energies, np.sqrt(4 - energies**2) / (2 * np.pi)])
    lattice = DensityOfStates(file=tmp_path / "dos.txt")
    bands = lattice.bands()
    z = np.linspace(-3, 3, 13) + 0.2j
    green = bands.weights @ (1 / (z - bands.energy(bands.points)[:, 0]))
    assert_allclose(green, 1 / (z - green), atol=tolerance, rtol=0)  # Δ = G
    assert lattice.bipartite


def test_a_wrong_norm_is_mended_with_a_warning():
    with pytest.warns(AccuracyWarning, match="integrates to 2 "):
        bands = DensityOfStates(dos="1", band=[-1, 1], nodes=2).bands()
    assert_allclose(bands.points[:, 0], [-(3**-0.5), 3**-0.5])
    assert_allclose(bands.weights, 0.5)


@pytest.mark.parametrize(
    ("density", "band", "even"),
    [
        ("0.25", [[-3, -1], [1, 3]], True),
        ("max(0, 1 - abs(omega))", [-1, 2.3], True),
        ("0.5 + 1e-5*omega", [-1, 1], False),
        ("0.5", [0, 2], False),
    ],
)
def test_bipartite_means_an_even_density(density, band, even):
    assert DensityOfStates(dos=density, band=band, nodes=33).bipartite is even


def test_no_field_couples():
    with pytest.raises(InputError, match="no momenta; use the hypercubic"):
        DensityOfStates(dos="1", band=[0, 1], nodes=2).bands().require_field()
