import pickle

import numpy as np
import pytest

import meshplan
from meshplan.planners.evaluate.access import open_access
from meshplan.planners.job import Job
from meshplan.propagation import links
from meshplan.rays import tiles
from meshplan.scene.model import layout_of
from meshplan.scene.mounts import candidate_sites, transmitters
from meshplan.scene.sight import surfaces_of
from meshplan.settings.network import PlanSettings
from tests import cities, reference
from tests.rays.plain import kinds_by_rays


@pytest.fixture(scope="module")
def hills(tmp_path_factory):
    """A long street of blocks, one with a canopy, on ground that rises and falls."""
    random = np.random.default_rng(0)
    blocks = [
        ((x, y, x + random.uniform(8, 24), y + 14), {"height": random.uniform(6, 20)})
        for x in range(0, 480, 32)
        for y in (0, 26, 52)
    ]
    blocks.append(((200, 15, 230, 25), {"height": 5, "building": "roof"}))
    path = tmp_path_factory.mktemp("dem") / "hills.tif"
    cities.write_raster(
        path, lambda x, y: 50 + 14 * np.sin(x / 45) + 0.3 * y, (-99, -99, 600, 170), 10
    )
    return meshplan.load_scene(cities.table(*blocks), terrain=path, buildings={"margin_m": 20})


@pytest.mark.parametrize("model", ["gbplm", "physical"])
@pytest.mark.parametrize("reflections", ["none", "specular", "diffuse"])
def test_tiles_change_no_link(hills, monkeypatch, model, reflections):
    loss_db = 104 if model == "physical" else 108
    paths = {"max_specular_path_m": 90, "diffuse_spacing_m": 3}
    settings = {"model": model, "reflections": reflections, "max_path_loss_db": loss_db}
    job = Job(PlanSettings, None, settings | {"grid_m": 4, "paths": paths})
    access = open_access(job, hills, None)
    sites = candidate_sites(job.layout, job.settings, None, job.notes)[::4]
    whole, best = access.cells_covered(sites), access.service(transmitters(sites), access.cells)
    assert (whole.data == 1).sum() > 1000
    assert reflections == "none" or (whole.data == 2).sum() > 10

    faces, trace = [], links.LinkTracer.quietly

    def as_on_a_cluster(tracer, tile):
        faces.append(len(tile.optics.surfaces.faces))
        return trace(*pickle.loads(pickle.dumps((tracer, tile))))

    monkeypatch.setattr(tiles, "_MOST_SOURCES", 9)
    monkeypatch.setattr(links.LinkTracer, "quietly", as_on_a_cluster)
    assert (access.cells_covered(sites) != whole).nnz == 0
    tiled = access.service(transmitters(sites), access.cells)
    np.testing.assert_allclose(tiled.loss_db, best.loss_db, rtol=1e-12)
    np.testing.assert_array_equal(tiled.site, best.site)
    assert min(faces) < 0.7 * len(hills.mesh.faces)


def test_on_hills_shadows_change_no_answer(hills):
    """Some sources and targets are under the ground, or inside a building."""
    random = np.random.default_rng(1)
    west, south, east, north = hills.area.bounds
    points = random.uniform((west, south, -9), (east, north, 22), (3020, 3))
    points[:, 2] += layout_of(hills).built.ground_m(points)
    expected = kinds_by_rays(hills, points[:20], points[20:], 120)
    assert np.bincount(expected.ravel()).min() > 100
    seen = meshplan.trace_visibility(hills, points[:20], points[20:], 120)
    np.testing.assert_array_equal(seen.toarray(), expected)


def test_no_mirror_is_ruled_out_wrongly_at_short_range(hills):
    """Near targets at one height are where most facets are dropped without a beam."""
    random = np.random.default_rng(2)
    mesh, built = hills.mesh, layout_of(hills).built
    reflects, found = surfaces_of(hills, ()).reflects, 0
    for source in cities.place(hills, (60, 20, 9), (250, 46, 14), (380, 19, 5)):
        points = source + random.uniform((-25, -25, 0), (25, 25, 0), (90, 3))
        points[:, 2] = built.ground_m(points) + 1.5
        source = np.add(source, (0, 0, built.ground_m(np.array([source]))[0]))
        points = points[~built.buried(points) & (np.linalg.norm(points - source, axis=1) < 30)]
        expected = [reference.path_kind(mesh.triangles, source, p, reflects) for p in points]
        seen = meshplan.trace_visibility(hills, [source], points, 30)
        assert seen.toarray()[0].tolist() == expected
        found += expected.count(2)
    assert found > 5


def test_the_greatest_drop_is_never_too_small():
    random = np.random.default_rng(3)
    cells, sites = random.uniform(0, 900, (3000, 3)), random.uniform(-200, 1100, (200, 3))
    cells[:, 2] = cells[:, 0] / 3 + random.normal(0, 5, len(cells))
    near = np.linalg.norm(sites[:, None, :2] - cells[:, :2], axis=2) <= 70
    drops_m = np.abs(sites[:, None, 2] - cells[:, 2])
    found_m = links._greatest_drops_m(sites, cells, 70)
    assert (found_m >= (near * drops_m).max(axis=1)).all()
    assert found_m.mean() < 0.9 * drops_m.max(axis=1).mean()
