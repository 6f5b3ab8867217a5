"""Settings for indoor access points."""

from meshplan.settings.table import Table


class IndoorSettings(Table):
    pass
