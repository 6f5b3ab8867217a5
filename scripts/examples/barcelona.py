"""How much 40 metal plates add to 15 gNBs in the Eixample.

Downloads from OpenStreetMap, unless a map file is given as the argument.
"""

import sys

import meshplan

scene = meshplan.load_scene(*sys.argv[1:2], bbox=(2.172, 41.392, 2.178, 41.396))
plan = meshplan.plan(scene, sites=15, reflectors=40)
print(f"gNBs alone {plan.summary['gnbs']['coverage']:.1%}, with plates {plan.coverage:.1%}")
print(*plan.warnings, plan.save("out/barcelona"), sep="\n")
