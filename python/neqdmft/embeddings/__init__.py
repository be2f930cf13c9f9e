"""Ways to cut the lattice into impurities."""

from neqdmft.embeddings.cellular import Cellular
from neqdmft.embeddings.charge_order import ChargeOrder
from neqdmft.embeddings.cpt import CPT
from neqdmft.embeddings.dca import DCA
from neqdmft.embeddings.embedding import Embedding, Layout
from neqdmft.embeddings.inhomogeneous import RealSpace
from neqdmft.embeddings.layers import Layers
from neqdmft.embeddings.neel import Neel
from neqdmft.embeddings.single_site import SingleSite
from neqdmft.embeddings.superconductor import Superconductor

EMBEDDINGS: tuple[type[Embedding], ...] = (
    SingleSite,
    Neel,
    ChargeOrder,
    Superconductor,
    Cellular,
    DCA,
    CPT,
    Layers,
    RealSpace,
)

__all__ = [
    "CPT",
    "DCA",
    "EMBEDDINGS",
    "Cellular",
    "ChargeOrder",
    "Embedding",
    "Layers",
    "Layout",
    "Neel",
    "RealSpace",
    "SingleSite",
    "Superconductor",
]
