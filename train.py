"""Train a surrogate: `python train.py model=tcn data=wake`. The same as `windfatigue train`."""

import sys

from windfatigue.cli.app import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]], script=__file__)
