"""The figures of an indoor plan."""

from typing import Any

IndoorFigures = dict[str, Any]
