"""The keys of one requirement of a tender: a share of the tasks that pass its filters."""

from collections import Counter
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from cosim.config.fields import AreaKey, Name, Number, Range, Section, Share, Whole, as_text
from cosim.errors import quoted

MAX_REQUIREMENTS = 100
LEAST_STREET_TASKS = 20  # With `each_street`, a street with fewer tasks is not judged.
_MOST_NAMES, _NAMES_SHOWN = 2000, 3


def _as_names(value: Any) -> Any:
    return [*map(as_text, value if isinstance(value, list | tuple) else [value])]


def _one_at_most(failures: int) -> int:
    if failures not in (0, 1):
        raise ValueError(f"must be 0, or 1 for the failure of any one server, but is {failures}")
    return failures


def _two_times(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"must be [first, last] in seconds, but is {quoted(value)}")
    return value


_Names = Annotated[
    list[Name], Field(min_length=1, max_length=_MOST_NAMES), BeforeValidator(_as_names)
]


class RequirementKeys(Section):
    """A filter that is null passes every task."""

    name: Annotated[Name, Field(max_length=200), BeforeValidator(as_text)] | None = None
    share: Share
    vehicle_types: _Names | None = None
    classes: _Names | None = None
    streets: _Names | None = None
    area: AreaKey | None = None
    time_s: Annotated[Range[Number], BeforeValidator(_two_times)] | None = None
    each_street: bool = Field(default=False, strict=True)
    failures: Annotated[Whole, AfterValidator(_one_at_most)] = 0

    @field_validator("name")
    @classmethod
    def _is_not_blank(cls, name: str | None) -> str | None:
        if name is not None and not name.strip():
            raise ValueError("is blank")
        return name

    @property
    def label(self) -> str:
        """Its name, or else words for its filters."""
        if self.name is not None:
            return self.name
        words = [
            "all tasks" if self.vehicle_types is None else f"{_some(self.vehicle_types)} tasks"
        ]
        if self.classes is not None:
            words.append(f"of the class {_some(self.classes)}")
        if self.each_street:
            words.append(f"on each {f'of {_some(self.streets)}' if self.streets else 'street'}")
        elif self.streets is not None:
            words.append(f"on {_some(self.streets)}")
        if self.area is not None:
            words.append("in the area")
        if self.time_s is not None:
            words.append("from {:.10g} to {:.10g} s".format(*self.time_s))
        if len(words) > 1:
            words[0] = words[0].removeprefix("all ")
        return " ".join(words) + ", one failure" * self.failures


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def _as_requirements(value: Any) -> Any:
    if value is None:  # as where every entry is commented out
        return []
    if not isinstance(value, list | tuple):
        raise ValueError("must be a list, as in [{share: 90%}, {vehicle_types: [bus], share: 99%}]")
    return value


def _with_own_names(requirements: list[RequirementKeys]) -> list[RequirementKeys]:
    for name, count in Counter(each.name.strip() for each in requirements if each.name).items():
        if count > 1:
            raise ValueError(f"{count} requirements have the name {quoted(name)}")
    return requirements


Requirements = Annotated[
    list[RequirementKeys],
    Field(max_length=MAX_REQUIREMENTS),
    BeforeValidator(_as_requirements),
    AfterValidator(_with_own_names),
]
