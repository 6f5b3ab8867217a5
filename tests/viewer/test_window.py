import io
import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import meshplan
from meshplan.api.result import contents_of
from meshplan.cli.main import app
from meshplan.viewer import opengl
from tests import cities, desktop
from tests.awkward import QUOTED, awkward_plan


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return awkward_plan().save(tmp_path_factory.mktemp("result"))


def share_of(picture, colour):
    pixels = np.asarray(Image.open(picture).convert("RGB"), int)
    return np.mean(np.abs(pixels - colour).max(axis=2) < 6)


@pytest.mark.slow
def test_a_click_a_switch_and_the_slider_in_a_real_window(folder):
    plan = awkward_plan()
    ground = json.dumps(cities.place(plan.scene, (37, -6, 0))[0])
    command = [sys.executable, Path(__file__).with_name("drive.py"), folder, ground]
    with (
        desktop.screen() as env,
        subprocess.Popen(command, env=env, stdout=subprocess.PIPE) as viewer,
    ):
        watchdog = threading.Timer(120, viewer.kill)
        watchdog.start()

        def until(holds):
            states = (json.loads(line) for line in viewer.stdout if line.startswith(b"{"))
            return next(state for state in states if holds(state))

        def mouse(*steps):
            words = [
                step if isinstance(step, str) else f"mousemove {step[0]:.0f} {height - step[1]:.0f}"
                for step in steps
            ]
            subprocess.run(["xdotool", *" sleep 0.1 ".join(words).split()], env=env, check=True)

        try:
            start = until(lambda _: True)
            width, height = start["size"]
            mouse(start["ground"], "click 1")
            assert "in direct sight. Path loss" in until(lambda state: state["path"])["told"]
            mouse(start["site"], "click 1")
            assert (
                plan.gnbs["id"][0] in until(lambda state: "Height (m): 24" in state["told"])["told"]
            )
            mouse(start["link"], "click 1")
            assert f"From: {QUOTED}" in until(lambda state: "Length" in state["told"])["told"]
            mouse(start["buttons"]["Buildings"], "click 1")
            assert until(lambda state: not state["shown"]["Buildings"])["shown"]["Sites"]
            mouse(start["buttons"]["Kind of path"], "click 1")
            until(lambda state: state["colouring"] == "path")
            mouse(
                (0.635 * width, 0.05 * height),
                "mousedown 1",
                (0.5 * width, 0.05 * height),
                "mouseup 1",
            )
            moved = until(lambda state: state["limit_db"] < 104)
        finally:
            watchdog.cancel()
            viewer.kill()
    image = contents_of(plan).coverage
    share = np.sum(image.loss_db <= moved["limit_db"]) / np.sum(image.kind >= 0)
    assert f"{np.floor(share * 1e4) / 100:.2f}% covered" in moved["limit"]
    assert 0 < share < plan.coverage


def test_a_screenshot_and_a_page_without_a_screen(folder, tmp_path, monkeypatch):
    desktop.need_opengl()
    monkeypatch.delenv("DISPLAY", raising=False)
    files = ["--screenshot", tmp_path / "a.png", "--html", tmp_path / "a.html"]
    subprocess.run(
        [sys.executable, "-m", "meshplan", "view", folder, "--colour", "path", *files], check=True
    )
    direct = (0x2A, 0x9D, 0x8F)
    assert share_of(tmp_path / "a.png", direct) > 0.01
    with desktop.page_of(tmp_path / "a.html") as page:
        page.wait_for_selector("canvas")
        assert "2 gNBs and 3 reflectors" in page.inner_text("#caption")
        assert any(share_of(io.BytesIO(page.screenshot()), direct) > 0.01 for _ in range(60))


def test_a_notebook_gets_a_picture_that_needs_no_download(folder, monkeypatch, tmp_path):
    desktop.need_opengl()
    (tmp_path / "IPython.py").touch()  # PyVista only asks whether there is one.
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("scooby.in_ipykernel", lambda: True)
    plotter = meshplan.load_plan(folder).plotter()
    assert (plotter.notebook, plotter.theme.jupyter_backend) == (True, "static")
    plotter.close()


def test_without_opengl_it_says_what_to_install(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(opengl, "_TRIAL", "import os; os.abort()")
    monkeypatch.setattr(opengl, "_window_class", opengl._window_class.__wrapped__)
    done = CliRunner().invoke(app, ["view", str(folder), "--screenshot", str(tmp_path / "a.png")])
    assert (done.exit_code, "install libegl1" in done.stderr) == (2, True)


def test_without_a_screen_it_says_what_else_to_do(folder, monkeypatch):
    monkeypatch.setattr(opengl, "_window_class", lambda: "vtkEGLRenderWindow")
    with pytest.raises(meshplan.InputError, match="no screen"):
        meshplan.view(folder)
