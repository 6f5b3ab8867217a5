"""Time meshplan beside its peers on the same work. See docs/performance.md.

Run it on an idle Linux or macOS machine. Each part has a process of its own, for its peak memory.
"""

import argparse
import importlib
import os
import sys

from benchmarks.common import child
from benchmarks.release import COMMIT_VARIABLE

PARTS = {
    "start": "runs",
    "release": "release",
    "release_physical": "release",
    "reuse": "release",
    "direct": "rays",
    "radio_map": "radio_map",
    "diffuse": "rays",
    "covering": "covering",
    "gaps": "covering",
    "plates": "runs",
    "area": "runs",
    "editing": "editing",
    "mesh_towns": "mesh",
    "mesh_cities": "mesh",
    "sectors": "sectors",
    "traffic": "sectors",
    "proofs": "proofs",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--repeats", type=int, default=3, help="runs for each median")
    parser.add_argument("--commit", help="for the parts `release` and `release_physical`")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    if asked.commit:
        os.environ[COMMIT_VARIABLE] = asked.commit
    for part in asked.parts or PARTS:
        if asked.here:
            getattr(importlib.import_module(f"benchmarks.{PARTS[part]}"), part)(asked.repeats)
            continue
        print(f"{part}:", flush=True)
        cost = child([sys.executable, "-u", __file__, part, "--here", f"--repeats={asked.repeats}"])
        print(f"  peak memory of this part, peers included: {cost.gigabytes:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
