"""The command as a process: its compiled kernels, and Ctrl-C."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="this test needs Linux")


def test_kernels_are_cached_where_the_install_cannot_be_written(tmp_path):
    shutil.copytree(ROOT / "meshplan", tmp_path / "meshplan", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "meshplan/rays/__pycache__").touch()  # Unlike permissions, this stops root too.
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    code = "from meshplan.rays.points import after_subtree as f\n"
    code += "f(6); print(len(f.stats.cache_hits))"
    command = [sys.executable, "-c", code]
    hits = [subprocess.check_output(command, cwd=tmp_path, env=environment) for _ in range(2)]
    assert list(map(int, hits)) == [0, 1]
    assert list((tmp_path / "cache").rglob("*.nbi"))


def children(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


@pytest.mark.parametrize("during", ["Tracing", "the MILP solver"])
@pytest.mark.slow
def test_ctrl_c_leaves_no_process_no_result_and_no_traceback(tmp_path, during):
    (tmp_path / "exact.toml").write_text("target_gap = 0\ntime_limit_s = 600")
    job = "--reflections diffuse" if during == "Tracing" else "--grid 14 --reflections none"
    command = [sys.executable, "-m", "meshplan", "plan", "helsinki", *job.split()]
    command += ["--config", tmp_path / "exact.toml", "--out", tmp_path / "out", "--solver", "highs"]
    with subprocess.Popen(
        command, cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            assert any(line.startswith(("Lighting", "Choosing")) for line in process.stderr)
            while during != "Tracing" and not children(process):
                assert process.poll() is None
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in said
    assert not (tmp_path / "out").exists()
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)
