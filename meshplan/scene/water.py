"""Open water: lakes, rivers and the sea, less the bridges and piers that people stand on."""

import geopandas as gpd
import numpy as np
import shapely

from meshplan.core.notes import Notes
from meshplan.core.shapes import Shapes, merged

_DECK_HALF_WIDTH_M = 4.0
_LOOSE_END_M = 150.0  # An extract drops a coastline's first node outside it.


def open_water(
    features: gpd.GeoDataFrame, area: shapely.Geometry, notes: Notes
) -> shapely.Geometry:
    covered = ~features["tunnel"].isin(["", "no"]) | (features["location"] == "underground")
    inland = ~covered & (
        (features["natural"] == "water")
        | features["waterway"].isin(["riverbank", "dock"])
        | (features["landuse"] == "reservoir")
    )
    notes.count("incomplete_water", np.sum(inland & (features["fault"] == "incomplete")))
    shapes = features.geometry.to_numpy()
    sea = _sea(shapes[features["natural"] == "coastline"], area.envelope, notes)

    carried = (features["highway"] != "") & ~features["bridge"].isin(["", "no"])
    decks = shapes[carried | features["man_made"].isin(["pier", "bridge"])]
    lines = shapely.get_dimensions(decks) == 1
    decks[lines] = shapely.buffer(decks[lines], _DECK_HALF_WIDTH_M)
    return merged(merged([*shapes[inland], sea]).difference(merged(decks)).intersection(area))


def _sea(coasts: Shapes, box: shapely.Polygon, notes: Notes) -> shapely.Geometry:
    """OSM draws the sea as coastlines alone, with the water on their right."""
    closed = shapely.get_dimensions(coasts) == 2
    coasts = np.r_[coasts[~closed], shapely.boundary(coasts[closed])]
    lines = shapely.get_parts(coasts[shapely.get_dimensions(coasts) == 1])
    if not shapely.intersects(lines, box).any():
        return shapely.Polygon()
    chains = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines), directed=True))
    ends = shapely.get_parts(shapely.boundary(chains))
    loose = ends[shapely.within(ends, box) & shapely.dwithin(ends, box.exterior, _LOOSE_END_M)]
    ties = shapely.shortest_line(loose, box.buffer(1, join_style="mitre").exterior)
    faces = shapely.get_parts(
        shapely.polygonize([shapely.union_all([*chains, *ties, box.exterior])])
    )

    points, chain = shapely.get_coordinates(shapely.segmentize(chains, 10), return_index=True)
    middles, steps = (points[1:] + points[:-1]) / 2, np.diff(points, axis=0)
    lengths = np.hypot(*steps.T)
    real = (chain[1:] == chain[:-1]) & (lengths > 0) & shapely.contains_xy(box, *middles.T)
    right = 0.01 * steps[real, ::-1] * (1, -1) / lengths[real, None]
    tree = shapely.STRtree(faces)
    wet, dry = (
        np.bincount(tree.query(shapely.points(side), "within")[1], minlength=len(faces))
        for side in (middles[real] + right, middles[real] - right)
    )
    # A face on both sides of the coast means that the coast has a gap.
    doubtful = (wet > 0.1 * dry) & (dry > 0.1 * wet)
    notes.count("incomplete_water", doubtful.sum())
    return merged(faces[(wet > dry) & ~doubtful])
