"""Finding out whether VTK can draw here, in a child process, because it crashes when it cannot."""

import os
import subprocess
import sys
from functools import cache

from meshplan.core.errors import InputError

_TRIAL = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.AddRenderer(vtkRenderer())
window.Render()
print(window.GetClassName() if window.SupportsOpenGL() else "")
"""


@cache
def _window_class() -> str:
    """The kind of window that VTK falls back to, or nothing."""
    try:
        trial = subprocess.run(
            [sys.executable, "-c", _TRIAL], capture_output=True, text=True, timeout=60
        )
    except subprocess.TimeoutExpired:
        return ""
    return "" if trial.returncode else trial.stdout.strip().rpartition("\n")[2]


def require_opengl(on_screen: bool) -> None:
    if not _window_class():
        raise InputError(
            "3D pictures need OpenGL 3.2, and none works here. On Debian or Ubuntu, install "
            "libegl1 and libgl1-mesa-dri, or libosmesa6. report.html needs none."
        )
    headless = sys.platform == "linux" and not os.environ.get("DISPLAY")
    if on_screen and (headless or "EGL" in _window_class() or "OSOpenGL" in _window_class()):
        raise InputError("There is no screen to open a window on. Give --screenshot or --html.")
