"""What keys are made of: their value types, and sections."""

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
