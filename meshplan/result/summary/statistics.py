"""The figures of line-of-sight statistics."""

from typing import Any

LosFigures = dict[str, Any]
AvailabilityFigures = dict[str, Any]
