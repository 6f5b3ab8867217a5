"""The link cache, against runs without it."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import platformdirs
import pytest

import meshplan
from meshplan.core.errors import InputError
from meshplan.core.fingerprint import fingerprint
from meshplan.planners import network
from meshplan.propagation import cache
from meshplan.propagation.cache import LinkCache
from tests import cities

QUICK = {"grid_m": 10, "draws": 0, "mounts": {"spacing_m": 40}}
ARRAYS = (np.arange(3000, dtype=np.int32), np.linspace(0, 1, 7), np.empty((0, 3), np.uint8))


@pytest.fixture
def folder(monkeypatch):
    monkeypatch.delenv("MESHPLAN_CACHE")
    return platformdirs.user_cache_path("meshplan") / "links"


@pytest.fixture(scope="module")
def town():
    return meshplan.load_scene(cities.town())


@pytest.fixture
def hits(monkeypatch):
    said = []
    monkeypatch.setattr(cache, "report", said.append)
    return said


class OfferedError(Exception):
    pass


@pytest.fixture
def links(monkeypatch, town):
    """The arrays that a plan's search would be given."""

    def stop(placer, offer):
        raise OfferedError(offer)

    def links(scene=town, **settings):
        with pytest.raises(OfferedError) as raised:
            meshplan.plan(scene, **QUICK | settings)
        (offer,) = raised.value.args
        matrix, sectors = offer.problem.matrix, offer.sectors
        more = (sectors.problem.matrix.data, sectors.snr_db) if sectors else ()
        return matrix.data, matrix.indices, matrix.indptr, np.array(matrix.shape), *more

    monkeypatch.setattr(network._Placer, "propose", stop)
    return links


def same(these, those):
    pairs = zip(these, those, strict=True)
    return all(a.dtype == b.dtype and np.array_equal(a, b) for a, b in pairs)


def test_another_goal_gives_the_plan_that_it_would_without_the_cache(folder, town, hits):
    meshplan.plan(town, sites=2, **QUICK)
    reused = meshplan.plan(town, coverage=0.5, **QUICK)
    fresh = meshplan.plan(town, coverage=0.5, cache=False, **QUICK)
    assert len(hits) == len(list(folder.iterdir())) == 1
    assert reused.features.equals(fresh.features)
    assert reused.summary["gnbs"] == fresh.summary["gnbs"]
    assert reused.warnings == fresh.warnings


@pytest.mark.parametrize(
    ("kind", "idle"),
    [
        ({}, {"budget": 3, "seed": 4, "reflectors": 2, "reflector_size_m": 2}),
        ({}, {"mounts": {"spacing_m": 40, "roof_cost": 5}, "default_weight": 2}),
        ({"min_links": 2}, {"min_links": 3}),
        ({"equipment": "nr-28"}, {"sites": 2, "traffic": 100}),
        ({"homes": "buildings"}, {"sites": 2}),
        ({"homes": "buildings", "equipment": "wigig-60"}, {"sites": 2}),
    ],
)
def test_what_no_link_depends_on_traces_nothing(folder, links, hits, monkeypatch, kind, idle):
    first = links(**kind)
    monkeypatch.setattr("meshplan.rays.tracer.Tracer.clear", None)
    assert same(links(meshplan.load_scene(cities.town()), **kind | idle), first)
    assert len(hits) == 1
    assert len(first[0])


def test_whatever_changes_a_link_is_traced_again(folder, links, hits, tmp_path):
    def built(**columns):
        return {"scene": meshplan.load_scene(cities.town().assign(**columns))}

    def sheet(name, text):
        (tmp_path / name).write_text(text)
        return {"equipment": tmp_path / name}

    given = {"candidates": cities.sites(("a", 37, 37, 35), ("b", 82, 5, 6))}
    physical, homes = {"model": "physical", "reflections": "specular"}, {"homes": "buildings"}
    physical |= {"max_path_loss_db": 105}
    changes = [
        {},
        {"reflections": "none"},
        {"frequency_ghz": 90},
        {"max_path_loss_db": 100},
        {"receiver_height_m": 8},
        {"grid_m": 11},
        {"mounts": {"spacing_m": 40, "mast_m": 9}},
        {"paths": {"non_reflecting": ["wood"]}} | built(material=["wood", "", ""] * 3),
        {"calibration": {"direct": {"level_db": 15}}},
        given,
        given | built(height=5),
        physical | built(**{"building:material": "wood"}),
        physical | built(**{"building:material": "metal"}),
        homes,
        homes | {"premises": {"max_length_m": 40}},
        {"equipment": "nr-28"},
        {"equipment": "nr-28", "rate": 900},
        sheet("a.toml", "[access]\ndowntilts_deg = [5]"),
        sheet("b.toml", "[access]\ndowntilts_deg = [40]"),
    ]
    found = [fingerprint(links(**change)) for change in changes]
    assert [found.index(it) for it in found] == list(range(len(changes)))
    assert hits == []
    links(**sheet("c.toml", "[access]\ndowntilts_deg = [40]\nsector_cost = 2\nmax_sectors = 1"))
    assert len(hits) == 1


def test_the_switches(folder, links, monkeypatch):
    links(cache=False)
    monkeypatch.setenv("MESHPLAN_CACHE", "Off")
    links()
    assert not folder.exists()
    links(cache=True)
    assert len(list(folder.iterdir())) == 1
    monkeypatch.setenv("MESHPLAN_CACHE", "of")
    with pytest.raises(InputError, match="MESHPLAN_CACHE is 'of'"):
        links()


def was_traced(store, key):
    calls = []
    assert same(store.arrays(lambda: key, lambda: calls.append(key) or ARRAYS), ARRAYS)
    return bool(calls)


def test_other_code_traces_again(tmp_path, monkeypatch):
    store, source = LinkCache(tmp_path / "links", 1e9), tmp_path / "code/new/deep/rays.py"
    source.parent.mkdir(parents=True)
    for text, traced in (("a = 1", True), ("a = 2", True), ("a = 1", False)):
        source.write_text(text)
        monkeypatch.setattr(cache, "_SOURCES", cache._sources_digest(tmp_path / "code"))
        assert was_traced(store, 0) == traced


def test_damage_anywhere_is_only_a_miss(tmp_path):
    store = LinkCache(tmp_path, 1e9)
    was_traced(store, 0)
    (entry,) = tmp_path.iterdir()
    whole = entry.read_bytes()
    for place in [*range(0, 200, 5), 6000, *range(len(whole) - 700, len(whole), 7)]:
        entry.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        was_traced(store, 0)  # Some bytes, such as dates, mean nothing.
    for damaged in (b"", whole[:-1], whole[:5000], whole.replace(b"(3000,)", b"(1000,)")):
        entry.write_bytes(damaged)
        assert was_traced(store, 0)
        assert not was_traced(store, 0)
    was_traced(store, 1)
    shutil.copy(next(file for file in tmp_path.iterdir() if file != entry), entry)
    assert was_traced(store, 0)


def test_a_folder_that_cannot_be_written_or_is_full_is_only_a_miss(tmp_path, monkeypatch):
    def fill_up(file, *_, **__):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "file").touch()
    assert was_traced(LinkCache(tmp_path / "file/links", 1e9), 0)
    monkeypatch.setattr(np.lib.format, "write_array", fill_up)
    assert was_traced(LinkCache(tmp_path / "links", 1e9), 0)
    assert list((tmp_path / "links").iterdir()) == []


def test_the_entry_used_longest_ago_goes_first(tmp_path):
    def age():
        for file in tmp_path.iterdir():
            os.utime(file, (0, file.stat().st_mtime - 100_000))

    store, foreign = LinkCache(tmp_path, 45_000), tmp_path / "notes.npz"  # Room for three.
    foreign.write_bytes(bytes(50_000))
    (tmp_path / f"{'0' * 64}.killed.part").touch()
    for key in (1, 2, 3, 1, 4):
        age()
        was_traced(store, key)
    assert len(list(tmp_path.iterdir())) == 4
    assert [was_traced(store, key) for key in (1, 3, 4, 2)] == [False, False, False, True]
    assert was_traced(LinkCache(tmp_path, 10_000), 5)
    assert list(tmp_path.iterdir()) == [foreign]


def test_runs_at_once_get_their_own_links(tmp_path):
    def run(turn):
        own = [np.full(3000, turn % 5)]
        return same(LinkCache(tmp_path, 60_000).arrays(lambda: turn % 5, lambda: own), own)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(run, range(200)))
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 60_000


def test_a_fingerprint_tells_like_values_apart_and_guesses_at_none():
    @dataclass
    class Record:
        value: object

    zeros = np.zeros(4, np.int32)
    values = [None, 0, 0.0, False, "0", ("a", "b"), ("ab",), (("a",), "b"), {"a": "b"}, zeros]
    values += [zeros.reshape(2, 2), zeros.view(np.float32), Record(0), Record(1), np.eye(2)[::-1]]
    values += [np.eye(2), np.array(["a"], object), np.array(["b"], object)]
    assert len(set(map(fingerprint, values))) == len(values)
    assert fingerprint(np.tri(3)) == fingerprint(np.asfortranarray(np.tri(3)))
    with pytest.raises(TypeError, match="no fingerprint"):
        fingerprint(Record(object()))
