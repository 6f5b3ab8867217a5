"""What all groups of settings are made of."""

from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field

Alternatives = tuple[tuple[str, ...], ...]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Height = Annotated[float, Field(gt=0, le=1000)]


class Table(BaseModel):
    """A table of the settings file, or a group of its top-level keys.

    Attributes:
        flag_names: a flag's own name works too, where the setting's name adds a unit to it.
        alternatives: keys that exclude each other; a flag for one replaces the whole group.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    flag_names: ClassVar[dict[str, str]] = {}
    alternatives: ClassVar[Alternatives] = ()
