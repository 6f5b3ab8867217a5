"""The commands of the tutorial and the README, taken from the pages and run."""

import json
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import shapely
import typer
from typer.testing import CliRunner

import meshplan
from meshplan.cli.main import app
from tests import cities, desktop, drive_tests
from tests.manual import ROOT, blocks
from tests.readers.test_download import matches, street
from tests.servers import serving

TUTORIAL = "docs/tutorial.md"
README_COMMANDS = [line for block in blocks("README.md") for line in block.commands()]
# Round the tutorial's western fibre point, and one of the roofs that it measures.
SMALL = {
    "bbox": [24.9412, 60.1698, 24.9436, 60.1708],
    "grid_m": 8,
    "time_limit_s": 2,
    "draws": 2,
    "reflections": "none",
    "buildings.margin_m": 40,
}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(arguments):
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def as_toml(settings):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())


def follow_the_tutorial(changed_settings):
    """Returns all that its commands print."""
    printed = ""
    for block in blocks(TUTORIAL):
        if block.mark.startswith("file="):
            text = block.text
            if block.language == "toml":
                text = as_toml(tomllib.loads(text) | changed_settings)
            Path(block.mark.removeprefix("file=")).write_text(text)
        elif block.language == "python":
            exec(block.text, {})
        elif block.mark != "window":
            for arguments in block.commands():
                if arguments[0] == "view":
                    desktop.need_opengl()
                printed += run(arguments)

    before, final = meshplan.load_plan("connected"), meshplan.load_plan("final")
    assert before.gnbs.set_index("id").loc["gnb-1", "building"] not in set(final.gnbs["building"])
    assert final.coverage >= 0.8
    bill = pd.read_csv("final/bill.csv").groupby("item")["count"].sum()
    assert bill["gNB site"] == len(final.gnbs)
    assert {"sector", "fibre point", "backhaul radio"} <= set(bill.index)
    export = (ROOT / TUTORIAL).read_text("utf-8").partition("Export\n")[2]
    promised = set(re.findall(r"`([\w-]+\.\w+)`[, ]", export.partition("| File |")[2]))
    assert len(promised) >= 10
    assert promised <= {path.name for path in Path("final").iterdir()}
    assert Path("final.html").stat().st_size
    return printed


@pytest.mark.slow
def test_the_tutorial_on_a_corner_of_its_area():
    follow_the_tutorial(SMALL)


@pytest.mark.slow
def test_the_tutorial_as_written_prints_what_it_quotes():
    printed = follow_the_tutorial({}).splitlines()
    [quoted] = [block.text for block in blocks(TUTORIAL) if block.language == "text"]
    assert set(quoted.splitlines()) <= set(printed)


@pytest.mark.parametrize(
    "page", ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
)
def test_every_command_in_the_manual_parses(page):
    known = typer.main.get_command(app).commands
    for block in blocks(page):
        for name, *arguments in block.commands():
            known[name].make_context(name, arguments)


def write_the_readmes_inputs():
    Path("city.osm.pbf").symlink_to(ROOT / "scenes/helsinki.osm.pbf")
    cities.write_raster(Path("dem.tif"), lambda x, y: 20 + x / 100, (-900, -1200, 1200, 900), 30)
    Path("nodes.csv").write_text("id,kind,demand_mbps\na,pop,\nb,relay,\nc,demand,100\n")
    Path("surveyed.csv").write_text("from,to\na,b\nb,c\n")
    Path("sectors.csv").write_text("id,lon,lat,height_m\na,24.94183,60.17054,20\n")
    # Along the open square in front of that mast, in free space with 5 dB more.
    east, north = cities.to_metres(24.94183, 60.17054)
    steps = pd.DataFrame([(x, y) for x in range(10, 200, 4) for y in (-10, 0, 10, 20)])
    lon, lat = cities.to_degrees(east + steps[0], north + steps[1])
    loss_db = drive_tests.free_space_db((steps[0] ** 2 + steps[1] ** 2 + 18.5**2) ** 0.5) + 5
    pd.DataFrame({"lon": lon, "lat": lat, "path_loss_db": loss_db}).to_csv("drive.csv", index=False)


@pytest.mark.slow
def test_the_readmes_commands_on_a_small_area(monkeypatch):
    write_the_readmes_inputs()
    area = {"bbox": [24.940, 60.169, 24.946, 60.172], "time_limit_s": 3, "draws": 2}
    Path("small.toml").write_text(as_toml(area | {"grid_m": 6, "samples": 20_000}))
    with serving() as server:
        monkeypatch.setenv("MESHPLAN_NOMINATIM_URL", server.url)
        monkeypatch.setenv("MESHPLAN_OVERPASS_URL", server.url)
        server.replies = [matches(shapely.box(-20, -20, 60, 40)), street()]
        for arguments in README_COMMANDS:
            on_a_map = {"helsinki", "city.osm.pbf"} & set(arguments)
            printed = run(arguments + ["--config", "small.toml"] * bool(on_a_map))
            assert f"The result is in {Path('out', arguments[0])}" in printed
        assert len(server.asked) == 2
    assert len(README_COMMANDS) > 8
