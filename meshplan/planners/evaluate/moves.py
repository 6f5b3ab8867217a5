"""Equipment that goes up or down with its roofs."""

import numpy as np
import pandas as pd

from meshplan.core.arrays import Floats
from meshplan.core.paths import lengths
from meshplan.scene.frame import Frame
from meshplan.scene.mounts import positions


def raised(sites: pd.DataFrame, rise_m: Floats) -> pd.DataFrame:
    return sites.assign(z=sites["z"] + rise_m, height_m=np.maximum(sites["height_m"] + rise_m, 0.1))


def aimed_anew(
    frame: Frame,
    plates: pd.DataFrame,
    gnbs: pd.DataFrame,
    planned_plates: pd.DataFrame,
    planned_gnbs: pd.DataFrame,
) -> pd.DataFrame:
    """An installer turns each plate so that its beam leaves in the planned direction."""
    places, planned = positions(plates)[:, :2], _to_gnb(planned_plates, planned_gnbs)
    angles_deg, now = plates[["azimuth_deg", "tilt_deg"]].to_numpy(float).T, _to_gnb(plates, gnbs)
    normals = frame.directions(places, *angles_deg)
    facing = np.einsum("ij,ij->i", planned, normals)[:, None]
    east, north, up = (2 * facing * normals - planned + now).T
    azimuth_deg = (np.degrees(np.arctan2(east, north)) - frame.north_deg(places)) % 360
    tilt_deg = np.degrees(np.arctan2(up, np.hypot(east, north)))
    turned = (facing[:, 0] > 0) & (now != planned).any(axis=1)
    azimuth_deg, tilt_deg = np.where(turned, np.round([azimuth_deg, tilt_deg], 3), angles_deg)
    return plates.assign(azimuth_deg=azimuth_deg, tilt_deg=tilt_deg)


def _to_gnb(plates: pd.DataFrame, gnbs: pd.DataFrame) -> Floats:
    vectors = positions(gnbs)[plates["site"].to_numpy(np.int64)] - positions(plates)
    return np.asarray(vectors / lengths(vectors).clip(1e-9)[:, None])
