"""Make the README's picture, docs/helsinki.png."""

import argparse
from pathlib import Path

import meshplan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/helsinki.png"))
    out = parser.parse_args().out
    centre = (24.9385, 60.1665, 24.9520, 60.1720)
    plan = meshplan.plan("helsinki", bbox=centre, sites=28, reflectors=15, backhaul=True, grid_m=1)
    meshplan.view(plan, screenshot=out)


if __name__ == "__main__":
    main()
