"""Try every combination of the five nouns. Run it in `tests`, as `python -m combinations`."""

import json
import random
from pathlib import Path

import click
from tqdm import tqdm

import neqdmft as nq
from combinations import tables
from combinations.faults import faults
from combinations.nouns import Combination, affordable_nouns
from combinations.trials import accepted, outcome


@click.group(help=__doc__)
def main():
    nq.set_threads(1)


@main.command(name="tables")
def write_tables():
    """Write the tables of docs/choosing.md."""
    tables.PAGE.write_text(tables.page_with(accepted()), encoding="utf-8")


@main.command()
@click.argument("log", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--seconds", default=60, help="The CPU time that one run may take.")
def run(log, seconds):
    """Run all that are accepted, but for those that LOG already has without a fault."""
    log.touch()
    lines = map(json.loads, log.read_text().splitlines())
    outcomes = {Combination(*k.split()): found for line in lines for k, found in line.items()}
    everything = sorted(accepted())
    left = [c for c in everything if c not in outcomes or faults(c, outcomes)]
    with log.open("a") as file:
        for c in tqdm(random.sample(left, len(left))):  # so that the forecast is fair
            outcomes[c] = outcome(affordable_nouns(c), seconds)
            print(json.dumps({str(c): outcomes[c]}), file=file, flush=True)
    wrong = {c: found for c in everything if (found := faults(c, outcomes))}
    for c, found in wrong.items():
        print(f"{c}: {'; '.join(found)}")
    spent = sum(outcomes[c]["seconds"] for c in everything)
    print(f"{len(everything)} runs took {spent:.0f} CPU seconds, and {len(wrong)} have faults")
    raise SystemExit(bool(wrong))


main()
