import numpy as np
import pytest
import shapely
import trimesh

import meshplan
from meshplan.rays import packets
from meshplan.rays.points import PointTree
from tests import cities, reference

UTM = np.array([385_123.37, 6_672_456.81, 0.0])


@pytest.fixture(params=["packets", "single rays"])
def engine(request, monkeypatch):
    if request.param == "single rays":
        monkeypatch.setattr(packets, "find_library", lambda: None)
    else:
        assert packets.find_library(), "the fast path is not in use"


def block(low, high):
    return trimesh.creation.box(bounds=[low, high])


def random_mesh(random):
    """Turned blocks, two with a party wall, a slab in the air and some loose triangles."""
    pieces = [block((0, 0, 0), (12, 10, 9)), block((12, 0, 0), (22, 10, 16))]
    pieces.append(block((-25, -25, 5), (-5, -12, 6)))
    for _ in range(7):
        piece = block((0, 0, 0), random.uniform((5, 5, 4), (18, 18, 25)))
        piece.apply_transform(
            trimesh.transformations.rotation_matrix(random.random() * 6, (0, 0, 1))
        )
        pieces.append(piece.apply_translation((*random.uniform(-45, 45, 2), 0)))
    loose = random.uniform((-40, -40, 8), (40, 40, 12), (4, 1, 3)) + random.normal(0, 6, (4, 3, 3))
    pieces.append(trimesh.Trimesh(loose.reshape(-1, 3), np.arange(12).reshape(4, 3)))
    return trimesh.util.concatenate(pieces)


def expected_kinds(triangles, sources, targets, range_m=np.inf, reflects=None):
    return np.array(
        [
            [
                reference.path_kind(triangles, s, t, reflects) * (np.linalg.norm(s - t) <= range_m)
                for t in targets
            ]
            for s in sources
        ]
    )


@pytest.mark.parametrize(("seed", "shift"), [(0, 0 * UTM), (1, UTM), (2, UTM)])
def test_random_scenes_match_float64(engine, seed, shift):
    random = np.random.default_rng(seed)
    mesh = random_mesh(random)
    sources = random.uniform((-50, -50, 3), (50, 50, 28), (6, 3))
    targets = random.uniform((-50, -50, 1), (50, 50, 4), (130, 3))
    expected = expected_kinds(mesh.triangles, sources, targets, 80)
    assert np.bincount(expected.ravel()).min() > 15

    scene = meshplan.Scene.from_mesh(mesh.copy().apply_translation(shift))
    seen = meshplan.trace_visibility(scene, sources + shift, targets + shift, max_range=80)
    assert seen.dtype == np.uint8
    assert seen.has_canonical_format
    np.testing.assert_array_equal(seen.toarray(), expected)
    direct = meshplan.trace_visibility(scene, sources + shift, targets + shift, 80, "none")
    np.testing.assert_array_equal(direct.toarray(), expected == 1)


def test_helsinki_matches_float64():
    scene = meshplan.load_scene(
        "helsinki", bbox=(24.9445, 60.1685, 24.9465, 60.1695), buildings={"margin_m": 20}
    )
    random = np.random.default_rng(3)
    points = random.uniform((-70, -70, 1.5), (70, 70, 1.5), (400, 3))
    footprints = scene.buildings.union_all()
    targets = points[~shapely.contains_xy(footprints, *points[:, :2].T)][:70]
    sources = targets[:4] + np.array([0.3, 0.2, 14])
    expected = expected_kinds(scene.mesh.triangles, sources, targets)
    assert np.bincount(expected.ravel()).min() > 5
    np.testing.assert_array_equal(
        meshplan.trace_visibility(scene, sources, targets).toarray(), expected
    )


@pytest.mark.parametrize("shift", [0 * UTM, UTM])
def test_rays_that_graze_an_edge_by_two_millimetres(engine, shift):
    scene = meshplan.Scene.from_mesh(block((0, 0, 0), (20, 20, 10)).apply_translation(shift))
    sources = np.array([[-80, 5, 10.002], [-80, 5, 9.998], [-80, -0.002, 3], [-80, 0.002, 3]])
    seen = meshplan.trace_visibility(scene, sources + shift, sources + shift + (190, 0, 0))
    assert seen.diagonal().tolist() == [1, 0, 1, 0]


def test_a_grazing_bounce(engine):
    wall, post = block((-100, -5, 0), (100, 0, 10)), block((-1, 0.1, 0), (1, 3, 10))
    scene = meshplan.Scene.from_mesh(wall + post)
    assert meshplan.trace_visibility(scene, [(-90, 0.3, 5)], [(90, 0.3, 2)])[0, 0] == 2


def test_no_ray_leaks_through_a_seam_or_a_party_wall(engine):
    scene = meshplan.Scene.from_mesh(
        block((0, 0, 0), (10, 10, 10)) + block((10, 0, 0), (20, 10, 10))
    )
    steps = np.arange(1.0, 20)
    sources = np.column_stack([steps, -5 + 0 * steps, (steps - 1) % 9 + 1])
    assert not meshplan.trace_visibility(scene, sources, sources + np.array([0, 20, 0])).nnz


def test_a_bounce_on_the_seam_between_two_triangles_counts():
    wall = trimesh.Trimesh([(-5, 0, 0), (0, 0, 0), (0, 0, 10), (5, 0, 0)], [(0, 1, 2), (2, 3, 1)])
    scene = meshplan.Scene.from_mesh(wall + block((-1, 8, 0), (1, 12, 10)))
    assert meshplan.trace_visibility(scene, [(-10, 10, 4)], [(10, 10, 4)])[0, 0] == 2


def test_points_on_a_surface_see_away_from_it_only(engine):
    scene = meshplan.Scene.from_mesh(block((0, 0, 0), (20, 20, 10)))
    seen = meshplan.trace_visibility(scene, [(0, 7, 5)], [(-30, 0, 1), (50, 7, 5), (0, 7, 5)])
    assert seen.toarray().tolist() == [[1, 0, 1]]


def test_the_range_is_the_straight_distance_and_not_the_path():
    mesh = block((-1, -3, 0), (1, 3, 10)) + block((-20, 400, 0), (20, 410, 10))
    scene, ends = meshplan.Scene.from_mesh(mesh), ([(-10, 0, 5)], [(10, 0, 5)])
    assert meshplan.trace_visibility(scene, *ends, max_range=20)[0, 0] == 2
    assert meshplan.trace_visibility(scene, *ends, max_range=19.99).nnz == 0


def test_a_face_with_no_material_is_of_an_unknown_one():
    mesh = block((-1, -3, 0), (1, 3, 10)) + block((-20, 40, 0), (20, 50, 10))
    scene = meshplan.Scene.from_mesh(mesh, materials=["glass"] * 12 + [None] * 12)
    ends = ([(-10, 0, 5)], [(10, 0, 5)])
    assert meshplan.trace_visibility(scene, *ends)[0, 0] == 2
    assert meshplan.trace_visibility(scene, *ends, non_reflecting=["unknown"]).nnz == 0


def test_a_name_is_not_spelled_out_over_the_faces():
    with pytest.raises(meshplan.InputError, match="a name for each face"):
        meshplan.Scene.from_mesh(trimesh.creation.box(), materials="plasterboard")


def test_a_material_that_is_switched_off_still_blocks():
    random = np.random.default_rng(4)
    mesh = random_mesh(random)
    reflects = np.arange(len(mesh.faces)) // 12 % 2 == 0
    scene = meshplan.Scene.from_mesh(mesh, materials=np.where(reflects, "glass", "Ivy"))
    sources, targets = random.uniform((-50, -50, 1), (50, 50, 9), (2, 25, 3))
    seen = meshplan.trace_visibility(scene, sources, targets, non_reflecting=["ivy"]).toarray()
    np.testing.assert_array_equal(
        seen, expected_kinds(mesh.triangles, sources, targets, 200, reflects)
    )
    assert (seen != meshplan.trace_visibility(scene, sources, targets).toarray()).any()


@pytest.mark.parametrize("as_mesh", [False, True])
@pytest.mark.slow
def test_diffuse_paths_match_a_fine_search_of_the_walls(as_mesh):
    boxes = [(0, 0, 20, 12), (28, -4, 36, 25), (5, 22, 18, 30), (-16, 5, -9, 28)]
    scene = meshplan.load_scene(
        cities.table(*((box, {"height": h}) for box, h in zip(boxes, (9, 14, 7, 18), strict=True)))
    )
    random = np.random.default_rng(5)
    sources = np.array(cities.place(scene, (10, -15, 6), (45, 10, 5), (-3, 16, 11)))
    spots = random.uniform((-30, -20, 1.5), (50, 45, 1.5), (60, 3))
    outdoors = [p for p in spots if not any(w < p[0] < e and s < p[1] < n for w, s, e, n in boxes)]
    targets = np.array(cities.place(scene, *outdoors))

    # The reference: dense random wall points, tested by the float64 routine.
    mesh = scene.mesh
    points, faces = trimesh.sample.sample_surface(mesh, 700, seed=1)
    points = (points + 1e-4 * mesh.face_normals[faces])[np.abs(mesh.face_normals[faces, 2]) < 0.5]
    lit, in_view = (
        np.array(
            [[reference.is_clear(mesh.triangles, p, end) for p in points] for end in ends], int
        )
        for ends in (sources, targets)
    )
    shared_points = lit @ in_view.T
    scene = meshplan.Scene.from_mesh(mesh) if as_mesh else scene
    seen = meshplan.trace_visibility(scene, sources, targets, reflections="diffuse").toarray()
    specular = meshplan.trace_visibility(scene, sources, targets).toarray()
    np.testing.assert_array_equal(np.where(seen == 3, 0, seen), specular)
    assert (seen[shared_points > 0] > 0).all()
    assert np.sum((seen == 3) & (shared_points > 0)) > 10
    assert np.sum(seen == 0) > 10


def test_diffuse_paths_stay_on_one_side_of_a_wall():
    sheet = trimesh.Trimesh([(0, -50, -50), (0, 50, -50), (0, 0, 90)], [(0, 1, 2)])
    scene = meshplan.Scene.from_mesh(sheet)
    assert not meshplan.trace_visibility(scene, [(-5, 0, 5)], [(5, 0, 5)], 200, "diffuse").nnz


def test_a_diffuse_path_under_an_overhang():
    """The canopy hides the top of the only wall that both ends see."""
    features = cities.table(
        ((0, 20, 10, 24), {"height": 20}),
        ((-40, 5, 40, 20), {"height": 4, "building": "roof"}),
        ((18, 8, 19, 19.9), {"height": 3.5, "building:material": "ivy"}),
    )
    scene = meshplan.load_scene(features)
    source, target = cities.place(scene, (5, 12, 2), (30, 19.93, 1.5))
    assert meshplan.trace_visibility(scene, [source], [target], 200, "specular").nnz == 0
    assert meshplan.trace_visibility(scene, [source], [target], 200, "diffuse")[0, 0] == 3


def test_points_in_a_ball_match_brute_force():
    random = np.random.default_rng(6)
    for count in (0, 1, 16, 17, 1000):
        points = random.normal(0, 30, (count, 3))
        tree, centre = PointTree(points), random.normal(0, 10, 3)
        expected = np.flatnonzero(np.linalg.norm(points - centre, axis=1) <= 45)
        assert sorted(tree.order[tree.within(centre, 45)]) == expected.tolist()


@pytest.mark.parametrize("reflections", ["none", "specular", "diffuse"])
def test_no_sources_or_no_targets(reflections):
    scene = meshplan.Scene.from_mesh(block((0, 0, 0), (1, 1, 1)))
    assert meshplan.trace_visibility(scene, [], [(3, 3, 3)], 9, reflections).shape == (0, 1)
    assert meshplan.trace_visibility(scene, [(3, 3, 3)], [], 9, reflections).shape == (1, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([(1, 2)], [(1, 2, 3)]), r"sources has the shape \(1, 2\)"),
        (([(1, 2, 3)], [(0, 0, 0), (1, np.nan, 3)]), r"targets\[1\]"),
        (([(1, 2, 3)], [(1, 2, 3)], -1), "max_range"),
        (([(1, 2, 3)], [(1, 2, 3)], "200"), "max_range is '200'"),
        (([(1, 2, 3)], [(1, 2, 3)], 9, "mirror"), "none, specular or diffuse"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(meshplan.InputError, match=message):
        meshplan.trace_visibility(meshplan.Scene.from_mesh(trimesh.creation.box()), *arguments)
