"""What all groups of settings are made of."""

from decimal import Decimal
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _from_percentage(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = value.strip().replace(",", ".")
    try:
        # In decimals, so that 99.999% is the very number 0.99999.
        return float(Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1))
    except (ArithmeticError, ValueError):
        raise ValueError("it should be a share, as 0.9 or 90%") from None


AS_SHARE = BeforeValidator(_from_percentage)
"""Lets `80%` stand for 0.8. Give the range with it: `Annotated[float, Field(lt=1), AS_SHARE]`."""

Share = Annotated[float, Field(ge=0, le=1), AS_SHARE]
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

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    flag_names: ClassVar[dict[str, str]] = {}
    alternatives: ClassVar[Alternatives] = ()
