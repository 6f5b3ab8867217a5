import numpy as np
import pytest

import meshplan
from meshplan.scene.bare_mesh import BareMesh
from meshplan.scene.estimates import with_tops
from meshplan.scene.model import layout_of
from tests import cities


def church(**roof):
    """40 m from west to east and 20 m wide, with walls of 20 m under a roof of 30."""
    tags = {"building": "yes", "height": "50", "roof:height": "30"}
    tags |= {f"roof:{key}": value for key, value in roof.items()}
    return meshplan.load_scene(cities.table(((0, 0, 40, 20), tags)))


@pytest.mark.parametrize(
    ("roof", "share", "highest", "lowest"),
    [
        ({"shape": "pyramidal"}, 1 / 3, (20, 10), (1, 10)),
        ({"shape": "dome"}, 2 / 3, (20, 10), (20, 0.01)),
        ({"shape": "hipped"}, 5 / 12, (11, 10), (0.3, 10)),
        ({"shape": "gabled"}, 1 / 2, (1, 10), (20, 0.3)),
        ({"shape": "gabled", "orientation": "across"}, 1 / 2, (20, 1), (1, 10)),
        ({"shape": "skillion", "direction": "E"}, 1 / 2, (1, 10), (39, 10)),
        ({"shape": "skillion", "direction": "180"}, 1 / 2, (20, 19), (20, 1)),
    ],
)
def test_a_roof_has_its_shapes_volume_and_masts_stand_on_its_eaves(roof, share, highest, lowest):
    scene = church(**roof)
    assert scene.mesh.volume == pytest.approx(800 * (20 + 30 * share), rel=0.005)
    points = np.array(cities.place(scene, (*highest, 0), (*lowest, 0)))[:, :2]
    assert BareMesh(scene.mesh).top_m(points) == pytest.approx([50, 20])
    layout = layout_of(scene)
    assert set(layout.built.roof_edges(5, 3)["roof_m"]) <= {20}
    assert layout.facts["buildings"] == 1


def test_a_spire_carries_masts_and_a_flat_roof_stays():
    assert len(layout_of(church(shape="pyramidal")).built.roof_edges(10, 3)) >= 12
    assert church(shape="flat").buildings["top_m"].tolist() == [50]


def test_a_roof_rises_with_its_walls():
    solids = layout_of(church(shape="gabled")).built.solids
    raised = with_tops(solids, solids["top_m"].to_numpy() * 1.2, 3)
    assert raised["top_m"].tolist() == pytest.approx([24, 29, 34, 39, 44, 49, 54])
    assert raised["base_m"].tolist() == pytest.approx([0, 24, 29, 34, 39, 44, 49])
