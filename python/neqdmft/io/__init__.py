"""Results on disk, and other programs' files."""

from neqdmft.io.nessi import read_nessi, write_nessi

__all__ = ["read_nessi", "write_nessi"]
