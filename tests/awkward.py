"""One small plan with every kind of outdoor equipment, and names that try to be code."""

from functools import cache

import meshplan
from tests import cities

SCRIPT, FORMULA, QUOTED = "</script><script>alert(1)</script>", "=SUM(A1)", 'A & B "x" $y$'


@cache
def awkward_plan():
    town = cities.town().assign(name=SCRIPT)
    town.loc[0, "height"] = None
    gnbs = cities.sites((SCRIPT, 37, 37, 24), (FORMULA, 82, 83, 24))
    fibre = cities.sites((QUOTED, 82, 37, 8)).assign(kind="pop")
    return meshplan.plan(
        town,
        sites=2,
        candidates=gnbs,
        reflectors=3,
        backhaul=True,
        nodes=fibre,
        grid_m=3,
        draws=4,
        buildings={"default_height_m": 12},
        solver="highs",
    )
