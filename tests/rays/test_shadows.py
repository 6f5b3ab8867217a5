"""Shadows decide most paths without a ray, and must give the answers that rays would."""

import numpy as np
import pytest

import meshplan
from meshplan.rays import sightlines
from meshplan.rays.optics import Optics
from meshplan.rays.specular import Mirrors
from meshplan.rays.tracer import Tracer
from meshplan.scene.model import layout_of
from meshplan.scene.sight import surfaces_of
from tests import cities, reference
from tests.rays.plain import bounces_by_rays, kinds_by_rays


@pytest.fixture(scope="module")
def town():
    """Blocks that overlap or share walls, canopies, and raised parts."""
    random = np.random.default_rng(0)
    blocks = [((0, 0, 12, 10), {"height": 9}), ((12, 0, 22, 10), {"height": 16})]
    for number, (x, y) in enumerate(random.integers(-60, 50, (22, 2)).tolist()):
        tags = {"height": int(random.integers(7, 25))}
        tags |= [{}, {}, {}, {"building": "roof"}, {"min_height": 4}][number % 5]
        blocks.append(((x, y, *(random.integers(3, 22, 2) + np.array([x, y])).tolist()), tags))
    return meshplan.load_scene(cities.table(*blocks))


def anywhere(random, count, top_m):
    """In buildings, under them and over them too."""
    return random.uniform((-75, -75, -1), (75, 75, top_m), (count, 3))


@pytest.mark.parametrize("top_m", [3, 30])
@pytest.mark.parametrize("as_mesh", [False, True])
def test_shadows_change_no_answer(town, as_mesh, top_m):
    random = np.random.default_rng(top_m)
    scene = meshplan.Scene.from_mesh(town.mesh) if as_mesh else town
    sources, targets = anywhere(random, 16, 28), anywhere(random, 2500, top_m)
    expected = kinds_by_rays(scene, sources, targets, 90)
    assert np.bincount(expected.ravel()).min() > 500
    seen = meshplan.trace_visibility(scene, sources, targets, 90)
    np.testing.assert_array_equal(seen.toarray(), expected)


def test_points_on_walls_roofs_and_corners_are_left_to_rays(town):
    random = np.random.default_rng(1)
    shares = np.r_[random.dirichlet((1, 1, 1), 5), [(1, 0, 0), (0.5, 0.5, 0)]]
    on_faces = (shares @ town.mesh.triangles).reshape(-1, 3)
    sources = np.r_[random.permutation(on_faces)[:40], anywhere(random, 10, 28)]
    for targets in (anywhere(random, 1500, 20), (shares[:5] @ town.mesh.triangles).reshape(-1, 3)):
        optics = Optics.of(surfaces_of(town, ()))
        ends = targets - optics.origin
        expected = [optics.tracer.clear(source, ends) for source in sources - optics.origin]
        seen = meshplan.trace_visibility(town, sources, targets, None, "none")
        across = np.abs(sources[:, None] - targets).min(axis=2) > 1e-4  # Not in a face's own plane.
        np.testing.assert_array_equal(seen.toarray()[across], np.array(expected)[across])


def test_few_paths_take_a_ray_and_they_match_float64(monkeypatch):
    random = np.random.default_rng(2)
    corners = random.uniform(-60, 50, (12, 2)).tolist()
    town = meshplan.load_scene(
        cities.table(*(((x, y, x + 18, y + 9), {"height": 18 + x / 6}) for x, y in corners))
    )
    sources, targets = anywhere(random, 30, 1), anywhere(random, 3000, 1)
    sources[:, 2], targets[:, 2] = 26, 1.5
    targets, rays, trace = targets[~layout_of(town).built.buried(targets)], [], Tracer.clear

    def counted(tracer, starts, ends):
        rays.append(len(clear := trace(tracer, starts, ends)))
        return clear

    monkeypatch.setattr(Tracer, "clear", counted)
    seen = meshplan.trace_visibility(town, sources, targets)
    assert sum(rays) < seen.nnz / 8
    expected = [reference.path_kind(town.mesh.triangles, sources[0], it) for it in targets[:150]]
    assert seen.toarray()[0, :150].tolist() == expected
    assert set(expected) == {0, 1, 2}


def test_every_bounce_is_listed_once(town):
    optics, random = Optics.of(surfaces_of(town, ())), np.random.default_rng(3)
    targets, total = anywhere(random, 40_000, 20) - optics.origin, 0
    for source in anywhere(random, 6, 28) - optics.origin:
        done, view = np.zeros(len(targets), bool), optics.view(source)
        found = [np.empty((0, 4))]
        for rows, bounces in Mirrors(optics).bounces(view, targets, np.inf, np.inf, done):
            found.append(np.c_[rows, bounces.points])
        found, expected = np.concatenate(found), bounces_by_rays(optics, source, targets)
        np.testing.assert_allclose(np.sort(found, axis=0), np.sort(expected, axis=0), atol=1e-8)
        total += len(found)
    assert total > 40_000  # Several batches.


def test_batches_of_sources_change_no_answer(town, monkeypatch):
    random = np.random.default_rng(4)
    sources, targets = anywhere(random, 90, 28), anywhere(random, 1000, 20)
    whole = meshplan.trace_visibility(town, sources, targets, 60)
    monkeypatch.setattr(sightlines, "_BATCH_GROUPS", 3)
    assert (meshplan.trace_visibility(town, sources, targets, 60) != whole).nnz == 0


def test_a_target_exactly_at_the_range_is_in_it(town):
    targets = [(130, 140, 50), (130, 140 + 1e-9, 50), (100, 100, 50)]
    seen = meshplan.trace_visibility(town, [(100, 100, 50)], targets, 50)
    assert seen.toarray().tolist() == [[1, 0, 1]]
