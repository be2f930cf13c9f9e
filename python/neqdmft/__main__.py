"""``python -m neqdmft`` is the command line."""

from neqdmft.cli import main

if __name__ == "__main__":
    main(prog_name="neqdmft")
