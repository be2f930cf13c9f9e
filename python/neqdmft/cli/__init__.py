"""The command line: one module for each command."""

import click

from neqdmft.cli import converge, export, info, plot, run, sweep
from neqdmft.cli.terminal import Commands
from neqdmft.version import __version__


@click.group(
    cls=Commands,
    commands=[run.run, sweep.sweep, plot.plot, info.info, export.export, converge.converge],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, message="neqdmft %(version)s")
def main() -> None:
    """Nonequilibrium dynamical mean-field theory."""
