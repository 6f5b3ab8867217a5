import configparser
import json
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import meshplan
from meshplan.cli.main import app
from meshplan.readers.files import read_settings
from meshplan.settings import combine
from tests import cities

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cities.write_geojson(tmp_path / "town.geojson", cities.town())


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def test_a_piece_of_helsinki_is_planned_and_checked():
    area = "helsinki --bbox 24.94,60.165,24.943,60.167 --grid 4"
    done = run(f"plan {area} --sites 3 --lamps --out a")
    assert done.exit_code == 0
    assert "3 gNBs cover" in done.stdout
    assert "is guessed" in done.stdout
    assert "Tracing" in done.stderr
    checked = run(f"coverage {area} --at a/plan.geojson --out b --quiet")
    assert checked.output == ""
    assert summary("b")["gnbs"]["coverage"] == summary("a")["gnbs"]["coverage"] > 0.5
    for name in ("plan.geojson", "summary.json", "coverage.tif", "coverage.png"):
        assert b"OpenStreetMap contributors" in Path("a", name).read_bytes()


def test_a_flag_beats_the_settings_file_whose_paths_start_at_its_folder():
    Path("job").mkdir()
    cities.write_geojson(
        Path("job/own.geojson"), cities.sites(("a", 37, 37, 25), ("b", 83, 83, 25))
    )
    Path("job/s.toml").write_text(
        'coverage = 0.2\ngrid = 8\nfrequency_ghz = 26\ncandidates = "own.geojson"\n'
        "[link_budget]\nsinr_db = 10\n",
        "utf-16",
    )
    assert run("plan town.geojson --config job/s.toml --sites 2 --grid 6 --out a").exit_code == 0
    used = summary("a")["settings"]
    assert (used["sites"], used["coverage"], used["grid_m"], used["frequency_ghz"]) == (
        2,
        None,
        6,
        26,
    )
    assert used["max_path_loss_db"] == pytest.approx(110)


def test_negative_longitudes():
    west = cities.town()
    cities.write_geojson(Path("west.geojson"), west.set_geometry(west.translate(-100)))
    assert (
        run("plan west.geojson --bbox -75.061,60.17,-75.057,60.171 --sites 1 --grid 8").exit_code
        == 0
    )
    assert meshplan.load_plan("out/plan").gnbs.geometry.x[0] == pytest.approx(-75.059, abs=0.002)


def test_an_unreachable_goal_writes_the_best_plan_and_exits_3():
    done = run("plan town.geojson --coverage 1 --max-path-loss 88 --grid 8 --out a --quiet")
    assert done.exit_code == 3
    assert "cannot be covered" in done.stderr
    assert 0 < summary("a")["gnbs"]["coverage"] == pytest.approx(summary("a")["gnbs"]["coverable"])


def test_bad_input_exits_2_in_one_line_and_spares_the_earlier_result():
    run("plan town.geojson --sites 1 --grid 8")
    before = {path: path.read_bytes() for path in Path("out/plan").iterdir()}
    Path("typo.toml").write_text("[mounts]\nmast = 2")
    for line, message in {
        "plan": "nothing to plan",
        "plan helsinky": "bundled scenes are: helsinki",
        "plan town.geojson --sites 0": "sites is 0",
        "plan town.geojson --coverage 90": "0.9 means 90%",
        "plan town.geojson --sites 2 --budget 3": "exclude each other",
        "plan town.geojson --grid nan": "finite",
        "plan town.geojson --reflections mirror": "'specular'",
        "plan town.geojson --bbox 24.94,60.1701,24.9403,60.1702": "no cell",
        "plan town.geojson --bbox 24.9,60.1,25,60.2 --grid 0.1": "larger --grid",
        "plan town.geojson --existing gone.csv": "gone.csv: no such file",
        "plan town.geojson --max-hops 2": "--max-hops is for backhaul. Add --backhaul",
        "plan town.geojson --nodes town.geojson": "Add --backhaul",
        "plan town.geojson --config typo.toml": "Did you mean mounts.mast_m?",
        "plan town.geojson --out town.geojson/x": "is not a folder",
    }.items():
        done = run(line)
        assert done.exit_code == 2, line
        assert message in done.stderr.splitlines()[-1]
    assert {path: path.read_bytes() for path in Path("out/plan").iterdir()} == before


@pytest.mark.parametrize("command", ["plan", "coverage", "backhaul", "indoor", "availability"])
def test_help_shows_no_value_after_a_switch(command):
    shown = CliRunner().invoke(app, [command, "--help"]).output
    assert "--quiet" in shown
    assert "[[" not in shown
    assert not [line for line in shown.splitlines() if "<bool>" in line and "--help" not in line]


def test_no_help_shows_bool():
    for command in ("", *typer.main.get_command(app).commands):
        shown = run(f"{command} --help").output
        assert "--help" in shown
        assert "<bool>" not in shown


@pytest.mark.parametrize(
    ("command", "function", "flag"),
    [
        ("plan", "plan", "coverage"),
        ("indoor", "plan_indoor", "gap"),
        ("availability", "availability", "target"),
    ],
)
def test_a_flag_takes_a_share_or_a_percentage(monkeypatch, command, function, flag):
    def tell(**given):
        raise meshplan.InputError(f"read as {getattr(combine(('', given)), flag)}.")

    monkeypatch.setattr(meshplan, function, tell)
    for typed in ("80%", "0.8", "0,8", "80,0%"):
        assert "read as 0.8." in run(f"{command} --{flag} {typed}").stderr


def test_every_share_may_be_a_percentage():
    Path("s.toml").write_text(
        'target_gap = "0.5 %"\n[physical]\nscattering = "30%"\n'
        '[backhaul_radio]\navailability = "99.999%"\nfresnel_share = "120%"'
    )
    read = read_settings("s.toml", {"coverage": "57%"})
    assert (read.coverage, read.target_gap, read.physical.scattering) == (0.57, 0.005, 0.3)
    assert (read.backhaul_radio.availability, read.backhaul_radio.fresnel_share) == (0.99999, 1.2)
    for given in ({"gap": "120%"}, {"target": "most"}, {"physical": {"scattering": 30}}):
        with pytest.raises(meshplan.InputError, match=r"a share.*90%"):
            read_settings(None, given)
    for typed in ("nan%", "inf", "snan", "1e9999999%", "%"):
        with pytest.raises(meshplan.InputError, match="coverage is"):
            read_settings(None, {"coverage": typed})
    Path("s.toml").write_text("coverage = 80%")
    with pytest.raises(meshplan.InputError, match='in quotes, like "80%"'):
        read_settings("s.toml", {})


def test_help_loads_no_numerical_library():
    check = "import sys, meshplan.cli.main; assert not {'numpy', 'pydantic'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], cwd=ROOT, check=False).returncode == 0


def test_the_wheel_lists_every_package_and_bundled_file():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    folders = [path.parent.relative_to(ROOT) for path in ROOT.glob("meshplan/**/__init__.py")]
    packages = {".".join(folder.parts) for folder in folders} | {"meshplan._scenes"}
    assert set(setup["options"]["packages"].split()) == packages
    patterns = setup["options.package_data"]["meshplan._scenes"].replace(",", " ").split()
    assert all(any(map(path.match, patterns)) for path in (ROOT / "scenes").iterdir())


def test_every_public_name_loads():
    assert all(getattr(meshplan, name).__doc__ for name in meshplan.__all__)
