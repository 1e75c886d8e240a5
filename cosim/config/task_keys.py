"""The keys of what vehicles offload: one kind of task, or several classes of them."""

from collections import Counter
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from cosim.config.fields import Name, Number, Section, VehicleTypes, key
from cosim.errors import quoted

MAX_TASK_CLASSES = 100
BITS_PER_KBYTE = 8000

_Deadline = Annotated[Number, Field(gt=0, le=60)]
_Probability = Annotated[Number, Field(gt=0, le=1)]
_Bits = Annotated[Number, Field(ge=1, le=1e15)]
_Kilobytes = Annotated[Number, Field(ge=0.001, le=1e11)]
_Workload = Annotated[Number, Field(ge=0, le=1e12)]


class TaskClassKeys(Section):
    """One class of tasks. A value that is null is that of `task`."""

    name: Name = Field(max_length=100)
    vehicle_types: VehicleTypes | None = None
    share: Number = Field(1, gt=0, le=1e12)
    deadline_s: _Deadline | None = None
    size_bits: _Bits | None = None
    workload_gflop: _Workload | None = None
    completion_probability: _Probability | None = None
    size_kbyte: _Kilobytes | None = None
    weight: Annotated[Number, Field(ge=0, le=1e12)] | None = None  # of a delivered task; null: 1

    @field_validator("name")
    @classmethod
    def _is_not_blank(cls, name: str) -> str:
        if not name.strip():
            raise ValueError("is blank")
        return name

    def takes(self, vehicle_type: str) -> bool:
        return self.vehicle_types is None or vehicle_type in self.vehicle_types


def _as_classes(value: Any) -> Any:
    if isinstance(value, dict | str):
        raise ValueError("must be a list, as in [{name: small, size_bits: 1e6}, {name: large}]")
    return [] if value is None else value  # as where every entry is commented out


class TaskKeys(Section):
    """What each vehicle offloads."""

    deadline_s: _Deadline = key(0.1, "for upload and computing together")
    completion_probability: _Probability = key(0.75, "η, the least that a link may have")
    size_bits: _Bits = key(2 * 640 * 640 * 24, "two raw 640 × 640 colour images")
    size_kbyte: _Kilobytes | None = key(
        None, "in units of 1,000 bytes; if set, it replaces size_bits"
    )
    workload_gflop: _Workload = key(179.4, "two images at 89.7 GFLOP")
    compute_tflops: Number = key(20, "that a server gives each task", ge=1e-6, le=1e12)
    classes: Annotated[list[TaskClassKeys], BeforeValidator(_as_classes)] = key(
        [],
        "mixed tasks, as in [{name: map, share: 2, vehicle_types: [bus], deadline_s: 0.5}]",
        max_length=MAX_TASK_CLASSES,
    )

    @field_validator("classes")
    @classmethod
    def _have_their_own_names(cls, classes: list[TaskClassKeys]) -> list[TaskClassKeys]:
        for name, count in Counter(each.name.strip() for each in classes).items():
            if count > 1:
                raise ValueError(f"{count} classes have the name {quoted(name)}")
        return classes

    @property
    def upload_bits(self) -> float:
        """The size of a task that has no class, by whichever key gives it."""
        return self.size_bits if self.size_kbyte is None else self.size_kbyte * BITS_PER_KBYTE

    @property
    def compute_s(self) -> float:
        """Of a task that has no class."""
        return self.workload_gflop / (1000 * self.compute_tflops)

    @property
    def window_s(self) -> float:
        """What a task that has no class has for its upload; 0 if computing takes the deadline."""
        return max(0.0, self.deadline_s - self.compute_s)

    def of_class(self, task_class: TaskClassKeys | None) -> "TaskKeys":
        """The keys of a run whose tasks are all like this class's. None stands for no class."""
        own = {} if task_class is None else task_class.model_dump(exclude_none=True)
        shared = {name: value for name, value in own.items() if name in TaskKeys.model_fields}
        if "size_bits" in shared:
            shared.setdefault("size_kbyte", None)
        return self.model_copy(update={**shared, "classes": []})

    @property
    def kinds(self) -> list["TaskKeys"]:
        """`of_class` for each class, and for no class unless one takes every vehicle type."""
        kinds = [self.of_class(each) for each in self.classes]
        all_have_one = any(each.vehicle_types is None for each in self.classes)
        return kinds if all_have_one else [*kinds, self.of_class(None)]

    @property
    def longest_window_s(self) -> float:
        """For how long the traffic has to be followed after a snapshot."""
        return max(kind.window_s for kind in self.kinds)

    @property
    def longest_deadline_s(self) -> float:
        return max(kind.deadline_s for kind in self.kinds)
