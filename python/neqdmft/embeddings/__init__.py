"""Ways to cut the lattice into impurities."""

from neqdmft.embeddings.charge_order import ChargeOrder
from neqdmft.embeddings.embedding import Embedding, Layout
from neqdmft.embeddings.neel import Neel
from neqdmft.embeddings.single_site import SingleSite
from neqdmft.embeddings.superconductor import Superconductor

EMBEDDINGS: tuple[type[Embedding], ...] = (SingleSite, Neel, ChargeOrder, Superconductor)

__all__ = [
    "EMBEDDINGS",
    "ChargeOrder",
    "Embedding",
    "Layout",
    "Neel",
    "SingleSite",
    "Superconductor",
]
