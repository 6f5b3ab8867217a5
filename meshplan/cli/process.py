"""Starting and ending the process quickly. The libraries make many objects that last."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def importing() -> Iterator[None]:
    """The garbage collector passes over what is imported here, now and later."""
    if "meshplan.api.result" in sys.modules or not gc.isenabled():  # In another program's process.
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def ending() -> Iterator[None]:
    """Python would search all objects for cycles several times as it exits."""
    try:
        yield
    finally:
        gc.freeze()
