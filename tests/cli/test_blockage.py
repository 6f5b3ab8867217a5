import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from meshplan.cli.main import app
from tests import cities


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(app, f"{line} --samples 20000 --out a".split())


def test_a_mast_is_measured_and_one_inside_a_building_is_told_how_high_to_go():
    cities.write_geojson(Path("town.geojson"), cities.town())
    mast = "los-probability town.geojson --tx {},{}".format(*cities.to_degrees(60, 60))
    refused = run(f"{mast} --tx-height 20")
    assert (refused.exit_code, Path("a").exists()) == (2, False)
    assert "--tx-height of 30 or more" in refused.stderr
    assert "from a mast at 60 m" in run(f"{mast} --tx-height 60").stdout
    assert Path("a/los_probability.png").read_bytes().startswith(b"\x89PNG")


def test_a_target_out_of_reach_is_written_and_exits_with_3():
    done = run(
        "availability --links 9 --target 0.99 --tx-height 5"
        " --blocks 20x15x20,3000 --blocks 4x4x8,500"
    )
    assert done.exit_code == 3
    assert "Even 100 stations at 5 m" in done.stderr
    summary = json.loads(Path("a/summary.json").read_text())
    assert summary["availability"]["stations_needed"]["simulated"] is None
    assert [block["height_m"] for block in summary["settings"]["blocks"]] == [20, 8]
