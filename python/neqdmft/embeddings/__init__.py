"""Ways to cut the lattice into impurities."""

from neqdmft.embeddings.embedding import Embedding, Layout
from neqdmft.embeddings.neel import Neel
from neqdmft.embeddings.single_site import SingleSite

EMBEDDINGS: tuple[type[Embedding], ...] = (SingleSite, Neel)

__all__ = ["EMBEDDINGS", "Embedding", "Layout", "Neel", "SingleSite"]
