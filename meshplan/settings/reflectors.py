"""Settings for passive metal reflectors."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from meshplan.settings.table import Height, Positive, Table


class Plates(Table):
    cost: Positive | None = None
    pattern: Literal["two-axis", "printed"] = "two-axis"
    facet_m: Annotated[float, Field(ge=0.02, le=1)] = 0.1
    min_height_m: Height = 5.0
    max_height_m: Height = 35.0
    spacing_m: Annotated[float, Field(ge=0.5)] = 5.0
    min_distance_m: Annotated[float, Field(ge=2)] = 10.0

    @model_validator(mode="after")
    def _heights_in_order(self) -> Self:
        if self.min_height_m > self.max_height_m:
            raise ValueError("min_height_m should not be above max_height_m")
        return self


class PlateSettings(Table):
    plates: Plates = Plates()


class ReflectorSettings(PlateSettings):
    flag_names: ClassVar = {"reflector_size": "reflector_size_m"}

    reflectors: Annotated[int, Field(ge=0, le=5000)] | None = None
    reflector_size_m: Annotated[float, Field(ge=0.1, le=10)] = 1.0
