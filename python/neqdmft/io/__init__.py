"""Results on disk, and other programs' files."""
