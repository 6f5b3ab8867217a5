"""Settings for backhaul."""

from pathlib import Path

from meshplan.settings.table import Table


class BackhaulSettings(Table):
    backhaul: bool = False
    nodes: Path | None = None
    links: Path | None = None
