import numpy as np
import pytest

import meshplan
from meshplan.core.paths import DIFFUSE, Reach
from meshplan.rays.optics import Optics
from meshplan.rays.samples import sample_rims
from meshplan.rays.visibility import stack_rows, visible_rows
from meshplan.scene.sight import surfaces_of
from tests.rays.test_visibility import random_mesh


@pytest.mark.parametrize(("seed", "leg_m"), [(0, 30.0), (1, 45.0), (2, np.inf)])
def test_skipping_reached_targets_equals_tracing_every_sample_to_every_target(seed, leg_m):
    random = np.random.default_rng(seed)
    optics = Optics.of(surfaces_of(meshplan.Scene.from_mesh(random_mesh(random)), ()))
    sources = random.uniform((-50, -50, 2), (50, 50, 14), (25, 3))
    targets = random.uniform((-55, -55, 1), (55, 55, 3), (2500, 3))
    reach = Reach(np.full(25, 70.0), np.full(25, 55.0), diffuse_leg_m=leg_m)
    specular, diffuse = (
        stack_rows(visible_rows(optics, sources, targets, reach, kind, 3.0), 2500).toarray()
        for kind in ("specular", "diffuse")
    )

    samples = sample_rims(optics.reflecting, targets - optics.origin, 3.0)
    lifted = samples.points + optics.tracer.lift_m * samples.normals

    def views(ends):
        return [
            optics.tracer.clear(point, ends)
            & (np.linalg.norm(ends - point, axis=1) <= leg_m)
            & ((ends - point) @ normal > 0)
            for point, normal in zip(lifted, samples.normals, strict=True)
        ]

    lit, seen = (np.array(views(ends - optics.origin), np.float32) for ends in (sources, targets))
    near = np.linalg.norm(sources[:, None] - targets, axis=2) <= 55
    expected = np.where((specular == 0) & near & (lit.T @ seen > 0), DIFFUSE, specular)
    np.testing.assert_array_equal(diffuse, expected)
    assert np.sum(expected == DIFFUSE) > 500
    assert np.sum(near & (expected == 0)) > 500
