import inspect

import numpy as np
import pytest

import meshplan
from meshplan.core.paths import DIRECT, Reach
from meshplan.radio.model import MODELS
from meshplan.settings import Settings
from tests import cities

AT = cities.sites(("a", 37, 37, 25))


@pytest.fixture(scope="module")
def scene():
    return meshplan.load_scene(cities.town())


@pytest.mark.parametrize(
    ("function", "keyword"),
    [
        ("coverage", {"existing": AT}),
        ("coverage", {"backhaul": True}),
        ("coverage", {"reflectors": 3}),
        ("plan", {"target": 0.9}),
        ("plan", {"reflector_size": 2}),
        ("plan", {"backhaul_radio": {"power_dbm": 30}}),
        ("plan_indoor", {"sites": 2}),
    ],
)
def test_a_keyword_without_effect_is_told(scene, function, keyword):
    usual = {
        "coverage": {"scene": scene, "at": AT, "grid_m": 10},
        "plan": {"scene": scene, "candidates": AT, "grid_m": 10},
        "plan_indoor": {"size": "4x3x3", "method": "ses", "grid_m": 1},
    }[function]
    (name,), run = keyword, getattr(meshplan, function)
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        plan = run(**usual, **keyword)
    assert f"{name} has no effect" in " ".join(plan.warnings)
    assert plan.features.equals(run(**usual).features)


def test_a_settings_file_may_hold_keys_for_other_commands(scene, tmp_path, recwarn):
    (tmp_path / "all.toml").write_text("target = 0.9\nbudget = 2\nbackhaul = true\ngrid = 10")
    assert not meshplan.coverage(scene, AT, config=tmp_path / "all.toml").warnings
    assert not [each for each in recwarn if "no effect" in str(each.message)]


def test_none_in_place_of_a_path_or_a_list_is_bad_input(scene):
    plan, points = meshplan.coverage(scene, AT, grid_m=10), [(0, 0, 50)]
    for call in (
        lambda: plan.save(None),
        lambda: meshplan.load_plan(None),
        lambda: meshplan.view(None),
        lambda: meshplan.view(plan, screenshot=3),
        lambda: meshplan.coverage(scene, AT, config=3),
        lambda: meshplan.trace_visibility(scene, points, points, non_reflecting=None),
        lambda: meshplan.trace_visibility(scene, points, points, non_reflecting=[None]),
    ):
        with pytest.raises(meshplan.InputError):
            call()


def test_every_keyword_in_a_signature_is_a_setting():
    commands = "load_scene plan coverage plan_backhaul plan_indoor los_probability availability"
    for name in commands.split():
        parameters = inspect.signature(getattr(meshplan, name)).parameters.values()
        keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
        assert {"config"} < keywords <= {*Settings.model_fields, "config", "scheduler"}


class WithinFiftyMetres:
    absorption_db_per_m = 0.0

    def __init__(self, settings):
        pass

    def loss_db(self, paths):
        return np.where((paths.kinds == DIRECT) & (paths.length_m <= 50), 100.0, np.inf)

    def reach(self, height_m, drop_m):
        return Reach(np.full(len(height_m), 60.0), np.zeros(len(height_m)), 0, 0)

    def environment_of(self, height_m):
        return None

    def caveats(self, height_m):
        yield "It is a disc."


def test_a_new_model_is_one_class_and_one_line(monkeypatch):
    far_shed = cities.table(((140, 140, 145, 145), {"height": 3}))
    scene = meshplan.load_scene(far_shed, bbox=cities.bbox(-50, -50, 150, 150))
    site = cities.sites(("a", 37, 37, 31.5))
    with pytest.raises(meshplan.InputError, match="should be 'gbplm' or 'physical'"):
        meshplan.plan(scene, model="disc")
    monkeypatch.setitem(MODELS, "disc", WithinFiftyMetres)
    plan = meshplan.plan(scene, candidates=site, model="Disc", grid_m=1)
    assert plan.coverage == pytest.approx(np.pi * 40**2 / 200**2, rel=0.01)
    assert "It is a disc." in plan.warnings
