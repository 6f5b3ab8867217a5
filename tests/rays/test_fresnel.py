import numpy as np
import pytest
import trimesh

from meshplan.rays.fresnel import MOUNT_M, FresnelZones

WAVELENGTH_M = 0.0107
START, END = np.array([[0.0, 0, 10]]), np.array([[300.0, 0, 10]])


def is_clear(triangles, share=0.6, start=START, end=END):
    return FresnelZones(np.array(triangles, float)).clear(start, end, WAVELENGTH_M, share)[0]


@pytest.mark.parametrize("along_m", [30, 150, 240])
@pytest.mark.parametrize("turn_deg", [0, 17, 90, 200])
def test_a_needle_blocks_just_inside_the_textbook_radius(along_m, turn_deg):
    radius_m = 0.6 * np.sqrt(WAVELENGTH_M * along_m * (300 - along_m) / 300)
    away = np.array([0, np.sin(np.radians(turn_deg)), np.cos(np.radians(turn_deg))])
    needle = np.array([along_m, 0, 10]) + np.array([0 * away, 5 * away, 5 * away + [0.01, 0, 0]])
    assert is_clear([needle + 1.01 * radius_m * away])
    assert not is_clear([needle + 0.99 * radius_m * away])


def test_a_roof_that_the_bare_ray_clears_can_block_with_its_face_alone():
    roof = np.array([[-900, -900, 9.5], [900, -900, 9.5], [150, 900, 9.5]])
    assert not is_clear([roof])  # The radius is 0.54 m.
    assert is_clear([roof], share=0.5)


def test_the_wall_that_an_antenna_is_on_is_no_obstacle():
    assert is_clear([[[-20, -50, 0], [20, 50, 0], [0, 0, 50]]])


def test_random_triangles_match_the_distance_to_a_unit_sphere():
    rng = np.random.default_rng(0)
    triangles = rng.uniform(0, 60, (300, 1, 3)) + rng.normal(0, 1.5, (300, 3, 3))
    starts, ends = rng.uniform(0, 60, (2, 200, 3))
    expected = []
    for start, end in zip(starts, ends, strict=True):
        length_m = np.linalg.norm(end - start)
        axes = np.linalg.svd((end - start)[None])[2]
        width_m = np.sqrt(0.1 * length_m) / 2
        scaled = (
            (triangles - (start + end) / 2) @ axes.T / [length_m / 2 - MOUNT_M, width_m, width_m]
        )
        nearest = trimesh.triangles.closest_point(scaled, np.zeros((len(scaled), 3)))
        expected.append(np.linalg.norm(nearest, axis=1).min() > 1)
    assert 40 < sum(expected) < 160
    assert FresnelZones(triangles).clear(starts, ends, 0.1, 1.0).tolist() == expected


def test_nothing_blocks_in_an_empty_scene():
    assert is_clear(np.zeros((0, 3, 3)))
