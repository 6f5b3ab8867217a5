"""The candidates' links, from an earlier run if nothing that they depend on has changed.

Only these go through the cache. The evaluator always traces afresh.
"""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy import sparse

from meshplan.core.arrays import Ints
from meshplan.core.fingerprint import fingerprint
from meshplan.planners.evaluate.access import Access
from meshplan.planners.evaluate.homes.access import HomeAccess
from meshplan.propagation.cache import Arrays, LinkCache
from meshplan.propagation.foliage import Foliage
from meshplan.radio.equipment import Radios
from meshplan.radio.orientations import Lighting, Lit
from meshplan.scene.mounts import transmitters
from meshplan.scene.sight import blocking_faces
from meshplan.settings.equipment import AccessRadio, DataSheet, Terminal
from meshplan.settings.radio import RadioSettings
from meshplan.settings.shared import CacheSettings

# What no link depends on. Any other setting or field counts, so a new one cannot be forgotten.
_IDLE_SETTINGS = {"plates", "reflector_size_m"}
_IDLE_IN_SHEET: dict[type[BaseModel], set[str]] = {
    DataSheet: {"backhaul"},
    AccessRadio: {"sector_cost", "max_sectors", "separation_deg", "channels", "load", "max_peers"},
    Terminal: {"demand_mbps"},
}


def covered_by(access: Access, sites: pd.DataFrame, settings: CacheSettings) -> sparse.csr_array:
    return LinkCache.of(settings).matrix(
        lambda: ("covered", _terms(access), transmitters(sites)),
        lambda: access.cells_covered(sites),
    )


def digest_of(access: Access, sites: pd.DataFrame) -> str:
    """For the parts of a trace, which are kept where they are traced."""
    return fingerprint(_terms(access), transmitters(sites))


def lit_by(
    access: Access, sites: pd.DataFrame, lighting: Lighting, settings: CacheSettings
) -> tuple[Ints, Lit]:
    """How many receivers each site lights, and all of those, site after site."""

    def terms() -> object:
        return "lit", _terms(access), transmitters(sites), _of_lighting(lighting)

    def trace() -> Arrays:
        each = access.from_each(sites, lighting)
        counts = np.array([len(it.masks) for it in each], np.int64)
        return counts, *(np.concatenate(field) for field in zip(*each, strict=True))

    counts, *lit = LinkCache.of(settings).arrays(terms, trace)
    return counts, Lit(*lit)


def _terms(access: Access) -> dict[str, object]:
    """Each of its fields: whole, unless it is cut down here to what tracing reads."""
    scene, settings = access.scene, access.settings
    terms = {field.name: getattr(access, field.name) for field in fields(access)}
    # Tracing is typed to see these settings alone. How many links a cell needs is a goal.
    own = {name: getattr(settings, name) for name in RadioSettings.model_fields}
    terms |= {
        "settings": {name: own[name] for name in own.keys() - _IDLE_SETTINGS}
        | {"min_links": bool(settings.min_links)},
        "foliage": Foliage.of(scene, settings, settings.frequency_ghz, np.zeros(3)),
        "radios": access.radios and _of_radios(access.radios),
        "cluster": access.cluster is not None,
        "offered_mbps": None,
    }
    if isinstance(access, HomeAccess):
        mesh = np.asarray(scene.mesh.vertices), np.asarray(scene.mesh.faces)[blocking_faces(scene)]
        return terms | {"scene": mesh, "cells": (access.spots, access.cells.owners)}
    return terms | {"scene": (access.surfaces, access.materials[1]), "cells": access.cells.points}


def _of_radios(radios: Radios) -> object:
    return replace(radios, name="", sheet=DataSheet()), _of_table(radios.sheet)


def _of_table(table: BaseModel) -> dict[str, object]:
    return {
        name: _of_table(value) if isinstance(value, BaseModel) else value
        for name, value in table
        if name not in _IDLE_IN_SHEET.get(type(table), ())
    }


def _of_lighting(lighting: Lighting) -> dict[str, object]:
    terms = {field.name: getattr(lighting, field.name) for field in fields(lighting)}
    return terms | {"radios": _of_radios(lighting.radios)}
