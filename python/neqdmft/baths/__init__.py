"""Baths that take up energy from every site."""

from neqdmft.baths.bath import Bath, BathRun

BATHS: tuple[type[Bath], ...] = ()

__all__ = ["BATHS", "Bath", "BathRun"]
