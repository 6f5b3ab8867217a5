"""The gaps that are hardest to close: three links a cell, priced plates, and dense backhaul."""

import os
import tempfile
from pathlib import Path

from benchmarks.runs import plan


def proofs(_repeats: int) -> None:
    """One run of each, with no links from the cache."""
    uncached = os.environ | {"MESHPLAN_CACHE": "off"}
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "plates.toml")
        settings.write_text("[plates]\ncost = 0.03\n")
        plan("3 links", "helsinki --min-links 3 --draws 0", 1, env=uncached)
        mix = f"helsinki --budget 60 --draws 0 --time-limit 300 --config {settings}"
        plan("plates at 0.03", mix, 1, env=uncached)

    import benchmark_backhaul

    import meshplan
    from meshplan.solve.steiner.solver import compile_kernels

    compile_kernels()
    network, _ = benchmark_backhaul.instance(meshplan.load_scene("helsinki"), 10_000, 0, 100)
    print(f"  10,000 poles: {benchmark_backhaul.ours(network, 60)}")
