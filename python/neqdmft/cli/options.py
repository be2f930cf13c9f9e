"""The options that several commands share."""

import click

from neqdmft.threads import set_threads

overwrite = click.option("--overwrite", is_flag=True, help="Replace existing files.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Show no progress and no summary.")
threads = click.option(
    "--threads", type=int, metavar="N", help="The number of threads.  [default: all cores]"
)
only = click.option(
    "--only", "names", multiple=True, metavar="NAME", help="Take this observable; repeat for more."
)


def use_threads(count: int | None) -> None:
    """Apply ``--threads``."""
    if count is not None:
        set_threads(count)
