"""Baths that take up energy from every site."""

from neqdmft.baths.bath import Bath, BathRun
from neqdmft.baths.fermion import FermionBath
from neqdmft.baths.phonon import PhononBath

BATHS: tuple[type[Bath], ...] = (FermionBath, PhononBath)

__all__ = ["Bath", "BathRun", "FermionBath", "PhononBath"]
