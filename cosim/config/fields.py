"""What keys are made of: their value types, and sections."""

from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from cosim.limits import MAX_COORDINATE_M


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the range is reversed; write [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Item = TypeVar("Item")
Range = Annotated[tuple[Item, Item], AfterValidator(_ordered)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Coordinate = Annotated[Number, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]
Longitude = Annotated[Number, Field(ge=-180, le=180)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Height = Annotated[Number, Field(ge=0, le=1000)]
Tilt = Annotated[Number, Field(ge=0, le=90)]
Capacity = Annotated[Whole, Field(ge=0, le=1_000_000)]
Name = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]


def key(default: Any, meaning: str, **bounds: Any) -> Any:
    return Field(default, description=meaning, **bounds)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)
