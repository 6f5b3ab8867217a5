"""The fewest gNBs, on roofs and street lamps, that cover 80% of the streets around Wall Street.

Downloads from OpenStreetMap, unless a map file is given as the argument.
"""

import sys

import meshplan

scene = meshplan.load_scene(*sys.argv[1:2], bbox=(-74.015, 40.703, -74.005, 40.710))
plan = meshplan.plan(scene, coverage=0.8, lamps=True)
print(plan, *plan.warnings, plan.save("out/manhattan"), sep="\n")
