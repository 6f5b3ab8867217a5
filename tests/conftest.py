import gc
import os
from pathlib import Path

import pytest

from tests.guard import sitecustomize as guard

_GUARD = Path(guard.__file__).parent
os.environ["PYTHONPATH"] = os.pathsep.join(map(str, (_GUARD, _GUARD.parents[1])))
os.environ["MESHPLAN_CACHE"] = "off"  # For child processes and shared fixtures too.


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """A second worker starts halfway: with the solvers' kernels, while the first has the rays'."""
    solvers = [item for item in items if item.path.parent.name == "solve"]
    others, half = [item for item in items if item.path.parent.name != "solve"], len(items) // 2
    items[:] = others[:half] + solvers + others[half:]


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time, and workers that name a test differently refuse to run."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_finish():
    """The imports and numba leave millions of lasting objects, for the collector to pass over."""
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)


@pytest.fixture(autouse=True)
def outside_log(monkeypatch, tmp_path_factory):
    """No test or child process of one reaches a public server, or the user's own cache."""
    cache = tmp_path_factory.mktemp("cache")
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: cache / name)
    log = tmp_path_factory.mktemp("guard") / "hosts.txt"
    log.touch()
    monkeypatch.setenv(guard.LOG, str(log))
    yield log
    assert log.read_text() == "", "the test tried to reach these hosts"
