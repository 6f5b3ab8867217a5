"""25 gNBs around Monaco's harbour, and backhaul to them from assumed fibre points.

Downloads from OpenStreetMap, unless a map file is given as the first argument. Monaco is steep:
give a terrain raster as the second.
"""

import sys

import meshplan

source, terrain = [*sys.argv[1:], None, None][:2]
scene = meshplan.load_scene(source, bbox=(7.417, 43.731, 7.429, 43.739), terrain=terrain)
plan = meshplan.plan(scene, sites=25, backhaul=True)
print(plan, *plan.warnings, plan.save("out/monaco"), sep="\n")
