"""What keys are made of: their value types, and sections."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
)

from cosim.config.yaml_text import plain_scalar
from cosim.errors import quoted
from cosim.limits import MAX_COORDINATE_M

MAX_HEIGHT_M, MAX_TILT_DEG = 1000, 90


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the range is reversed; write [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _unquoted(value: Any) -> Any:
    """A number in quotes is that number."""
    meant = plain_scalar(value.strip()) if isinstance(value, str) else value
    return meant if type(meant) in (int, float) else value


def _whole(value: Any) -> Any:
    value = _unquoted(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Item = TypeVar("Item")
Range = Annotated[tuple[Item, Item], AfterValidator(_ordered)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_unquoted)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Coordinate = Annotated[Number, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]
Longitude = Annotated[Number, Field(ge=-180, le=180)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Height = Annotated[Number, Field(ge=0, le=MAX_HEIGHT_M)]
Tilt = Annotated[Number, Field(ge=0, le=MAX_TILT_DEG)]
Capacity = Annotated[Whole, Field(ge=0, le=1_000_000)]
Name = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
VehicleTypes = Annotated[list[Name], Field(min_length=1), BeforeValidator(as_list)]


def _percent_as_share(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = value.strip()
    try:  # In decimals, 80.1% is exactly what 0.801 is.
        percent = Decimal(text.removesuffix("%"))
        is_share = 0 < percent <= 100
    except ArithmeticError:
        raise ValueError(f"must be a share such as 0.8 or 80%, but is {quoted(value)}") from None
    if not text.endswith("%"):
        return float(percent)
    if not is_share:
        raise ValueError(f"must be above 0% and at most 100%, but is {quoted(value)}")
    return float(percent / 100)


def _a_share(share: float) -> float:
    if 1 < share <= 100:
        raise ValueError(
            f"is a share of the tasks, at most 1, but is {share:g}; for {share:g} per cent, write "
            f"{share:g}% or {share / 100:g}"
        )
    if not 0 < share <= 1:
        raise ValueError(f"must be above 0 and at most 1, or 100%, but is {share:g}")
    return share


def as_text(value: Any) -> Any:
    """YAML reads a column's position, or a header such as 2024, as a number."""
    return str(value) if type(value) is int else value


Share = Annotated[Number, BeforeValidator(_percent_as_share), AfterValidator(_a_share)]


_Polygon = Annotated[list[tuple[Coordinate, Coordinate]], Field(min_length=3)]


def _box_or_polygon(area: Any) -> Any:
    if isinstance(area, list | tuple) and area:
        is_polygon = all(isinstance(corner, list | tuple) for corner in area)
        if len(area) >= 3 if is_polygon else len(area) == 4:
            return area
    raise ValueError(
        f"must be [x min, y min, x max, y max], or three or more [x, y], but is {quoted(area)}"
    )


def _not_reversed(area: Any) -> Any:
    if isinstance(area, tuple) and not (area[0] < area[2] and area[1] < area[3]):
        raise ValueError("is empty or reversed; the order is [x min, y min, x max, y max]")
    return area


AreaKey = Annotated[
    tuple[Coordinate, Coordinate, Coordinate, Coordinate] | _Polygon,
    BeforeValidator(_box_or_polygon),
    AfterValidator(_not_reversed),
]


def key(default: Any, meaning: str, **bounds: Any) -> Any:
    return Field(default, description=meaning, **bounds)


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [True, False] if annotation is bool else []


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)
    # The file that the keys were read from, and the keys of the result that they were taken from.
    # Equality, dumps and pickles do not see a slot.
    __slots__ = ("_inherited", "_read_from")

    @field_validator("*", mode="before")
    @classmethod
    def _choice_in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str):
            return value
        choices = _choices(cls.model_fields[info.field_name or ""].annotation)
        return next((each for each in choices if str(each).lower() == value.strip().lower()), value)

    def __copy__(self) -> Self:
        return self._with_same_origin(super().__copy__())

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return self._with_same_origin(super().__deepcopy__(memo))

    def _with_same_origin(self, copy: Self) -> Self:
        return with_inherited(with_source_file(copy, source_file(self)), inherited(self))


Keys = TypeVar("Keys", bound=Section)


def source_file(keys: Section) -> Path | None:
    """The YAML file that a scenario, or the one that it was copied from, was loaded from."""
    return getattr(keys, "_read_from", None)


def with_source_file(keys: Keys, path: Path | None) -> Keys:
    object.__setattr__(keys, "_read_from", path)
    return keys


def inherited(keys: Keys) -> Keys | None:
    """The scenario of the earlier result that this one was made from, before any change."""
    return getattr(keys, "_inherited", None)


def with_inherited(keys: Keys, earlier: Keys | None) -> Keys:
    object.__setattr__(keys, "_inherited", earlier)
    return keys
