"""Sizes past which input is refused before memory is spent on it. See docs/inputs.md."""

AREA_KM2 = 1100
AREA_SPAN_KM = 100
DOWNLOAD_KM2 = 100
GRID_PIXELS = 40_000_000
CANDIDATES = 500_000
REGION_CANDIDATES = 1_200_000
REGION_LINKS = 500_000_000
HOMES = 500_000
TRIANGLES = 12_000_000
PAIRS_IN_RANGE = 3_000_000_000
COVERING_PAIRS = 400_000_000
HOME_PATHS = 200_000_000
DIFFUSE_SAMPLES = 20_000_000
UNPACKED_BYTES = 4_000_000_000
PARSED_BYTES = 1_000_000_000  # JSON, tables and meshes, which are read whole.
HISTORY_BYTES = 50_000_000  # A PBF with every version of each object, which is read slowly.

# Past these a raster is read more coarsely, not refused.
TERRAIN_POINTS = 2_000_000
TERRAIN_TRIANGLES = 1_000_000
CANOPY_PIXELS = 150_000
SURFACE_POINTS = 16_000_000  # Down to about 2 m apart, and past that refused.
SURFACE_TRIANGLES = 10_000_000
