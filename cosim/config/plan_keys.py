"""The keys of choosing servers and panels."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from cosim.config.building_keys import Crs
from cosim.config.fields import (
    AreaKey,
    Capacity,
    Coordinate,
    Height,
    Name,
    Number,
    Section,
    Share,
    Whole,
    as_text,
    key,
)
from cosim.config.requirement_keys import Requirements
from cosim.errors import InputError, quoted
from cosim.limits import MAX_PLANNED_ITEMS, MAX_SERVERS

# The order of a row of existing equipment, by the names that a result has for its values.
SERVER_FIELDS = ("x_m", "y_m", "height_m")
PANEL_FIELDS = (*SERVER_FIELDS, "bearing_deg", "tilt_deg", "server")
DEFAULT_PRICES = 1, 0.1  # of a server and a panel; our assumption, as no panel has a public price
MOST_EXISTING = MAX_PLANNED_ITEMS  # servers, and panels

# With these, a plan adds nothing and scores what exists.
ONLY_SCORE = {"servers": 0, "panels": 0, "joint": False} | dict.fromkeys(
    ("budget", "target_share", "meet_requirements")
)

Mode = Literal["staged", "joint", "budget", "target", "score"]
MountColumn = Literal["x", "y", "lon", "lat", "position", "height", "bearing", "name", "price"]

_Bearing = Annotated[Number, Field(ge=-360, le=360)]
_Tilt = Annotated[Number, Field(ge=-90, le=90)]
_MOST_PRICE = 1e100  # Sums of prices stay finite.
_MOST_HEIGHTS = _MOST_TILTS = 32


def _rows_of(fields: tuple[str, ...]) -> BeforeValidator:
    """Takes a result's records and tables too, and says what a row that is too short lacks."""
    names = [field.partition("_")[0] for field in fields]
    form = ", ".join(names)

    def refuse_panel(number: int, tilt_deg: Any) -> None:
        """A panel has all of a server's fields, and would pass for one."""
        if fields == SERVER_FIELDS and isinstance(tilt_deg, Real) and not math.isnan(tilt_deg):
            raise ValueError(f"entry {number} is a panel; give servers and panels apart")

    def values_of(number: int, row: Any) -> Any:
        row = row._asdict() if hasattr(row, "_asdict") else row
        if hasattr(row, "keys"):  # a dictionary, or a row of a DataFrame
            if lacking := [field for field in fields if field not in row]:
                raise ValueError(f"entry {number} has no {lacking[0]}; give [{form}]")
            refuse_panel(number, row.get("tilt_deg"))
            row = [row[field] for field in fields]
        row = _plain(row)
        if not isinstance(row, list | tuple):
            raise ValueError(f"must be a list of lists, as in [[{form}]]")
        if len(row) < len(names):
            raise ValueError(
                f"entry {number}, {quoted(row)}, names no {names[len(row)]}; give [{form}]"
            )
        return [_plain(value) for value in row]

    def rows_of(rows: Any) -> Any:
        if hasattr(rows, "columns"):  # a DataFrame
            if lacking := [field for field in fields if field not in rows.columns]:
                raise ValueError(f"has no column {lacking[0]}; give {', '.join(fields)}")
            for number, tilt_deg in enumerate(rows.get("tilt_deg", ())):
                refuse_panel(number, tilt_deg)
            rows = zip(*(rows[field].to_list() for field in fields), strict=True)
        rows = _plain(rows)
        if isinstance(rows, str | dict) or not isinstance(rows, Iterable):
            return rows
        return [values_of(number, row) for number, row in enumerate(rows)]

    return BeforeValidator(rows_of)


def _plain(value: Any) -> Any:
    """Python's own lists and numbers for NumPy's."""
    return value.tolist() if hasattr(value, "tolist") else value


def _cell_texts(values: Any) -> Any:
    """One value or several, as text. YAML reads some as numbers, Booleans or null."""
    listed = values if isinstance(values, list | tuple) else [values]
    texts = ("" if each is None else each for each in listed)
    return [str(each).lower() if isinstance(each, int | float) else each for each in texts]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int | float) else value


_Servers = Annotated[list[tuple[Coordinate, Coordinate, Height]], _rows_of(SERVER_FIELDS)]
_Panel = tuple[Coordinate, Coordinate, Height, _Bearing, _Tilt, Whole]
_Panels = Annotated[list[_Panel], _rows_of(PANEL_FIELDS)]
_Heights = Annotated[list[Height], Field(max_length=_MOST_HEIGHTS), BeforeValidator(_listed)]
_Tilts = Annotated[
    list[_Tilt], Field(min_length=1, max_length=_MOST_TILTS), BeforeValidator(_listed)
]
_Channels = Annotated[list[Annotated[Whole, Field(ge=0)]], BeforeValidator(_listed)]
_Text = Annotated[Name, BeforeValidator(as_text)]
_Accepted = Annotated[list[str], Field(min_length=1), BeforeValidator(_cell_texts)]
_Price = Annotated[Number, Field(ge=0, le=_MOST_PRICE)]


class PlanKeys(Section):
    """What `cosim plan` chooses, and among what."""

    budget: _Price | None = key(None, "serve the most tasks for this money")
    target_share: Share | None = key(None, "serve this share of the tasks for the least money")
    requirements: Requirements = key(
        [], "shares that a tender asks for, as in [{vehicle_types: [bus], share: 99%}]"
    )
    meet_requirements: bool | None = key(
        None,
        "false: only judge them, on the counts below; null: true unless only scoring what exists",
        strict=True,
    )
    task_rate_per_s: Number | None = key(
        None, "tasks that each vehicle sends in a second; null: a coverage plan", gt=0, le=1e6
    )
    servers: Whole = key(4, "to add, with no budget or target", ge=0, le=MAX_PLANNED_ITEMS)
    panels: Whole = key(8, "to add, with no budget or target", ge=0, le=MAX_PLANNED_ITEMS)
    joint: bool = key(False, "choose so many together, not servers first", strict=True)
    server_price: _Price = key(DEFAULT_PRICES[0], "in any currency; a mount's own price is added")
    panel_price: _Price = key(DEFAULT_PRICES[1], "in the same currency")
    currency: Name | None = key(None, "of the prices, for the pages, as in EUR", max_length=20)
    server_capacity: Capacity | None = key(None, "tasks at a time; null: no limit")
    spectrum_mhz: Number = key(100, "of a server, for the sustainable task rate", gt=0, le=1e6)
    existing_servers: _Servers = key([], "[[x, y, height], ...]", max_length=MOST_EXISTING)
    existing_panels: _Panels = key(
        [], "[[x, y, height, bearing, tilt, server], ...]", max_length=MOST_EXISTING
    )
    existing_channels: _Channels = key(
        [], "of the existing servers, from 0; []: the plan chooses them", max_length=MOST_EXISTING
    )
    mounts: Name | None = key(
        None, "your own table, GeoJSON, KML or GIS file; null: poles and facades"
    )
    mounts_decimal_mark: Literal["auto", "point", "comma"] = key("auto", "of that table's numbers")
    mount_columns: dict[MountColumn, _Text] = key(
        {}, "that list's own headers, as in {x: EASTING, height: POLE_HT}"
    )
    mount_filter: dict[_Text, _Accepted] = key(
        {}, "keep only the rows with these values, as in {status: [active, planned]}"
    )
    mount_crs: Crs | None = key(
        None, "of its positions, as in EPSG:25832; null: the file's, or guessed"
    )
    mount_height_unit: Literal["m", "ft"] | None = key(
        None, "of its heights, m or ft; null: what the header says, or m"
    )
    mount_height_m: Number = key(6, "where it has no height, or 0", gt=0, le=1000)
    area: AreaKey | None = key(
        None, "[x min, y min, x max, y max] or [[x, y], ...]; null: the whole network"
    )
    mount_spacing_m: Number = key(20, "between poles, and between facade mounts", ge=1, le=500)
    bearing_step_deg: Number = key(30, "between the bearings that a pole offers", ge=1, le=360)
    pole_heights_m: _Heights = key([6], "[] for no poles")
    facade_heights_m: _Heights = key([6], "[] for no facades")
    tilts_deg: _Tilts = key([0], "downward, that a mount offers")
    gap: Number = key(
        0.01, "accepted, as a share of what a stage adds, or of a joint plan", ge=0, le=1
    )
    time_limit_s: Number | None = key(None, "stop choosing after this long", gt=0)
    frontier: bool = key(
        True, "also find what other budgets buy, and the panels' break-even price", strict=True
    )
    own_path_loss: Name | None = key(
        None, "a record of the Python function that a plan was made with; null: the built-in law"
    )

    @property
    def by_price(self) -> bool:
        """Whether a budget, a target or the requirements decide how much is bought."""
        if self.budget is not None or self.target_share is not None:
            return True
        if self.meet_requirements is None:
            return bool(
                self.requirements and (self.servers or self.panels or not self.existing_servers)
            )
        return bool(self.requirements and self.meet_requirements)

    @property
    def is_joint(self) -> bool:
        """Whether servers and panels are chosen together."""
        return self.mode not in ("staged", "score")

    @property
    def may_add_servers(self) -> bool:
        return self.by_price or self.servers > 0

    @property
    def may_add_panels(self) -> bool:
        return self.by_price or self.panels > 0

    @property
    def mode(self) -> Mode:
        """The question that the keys ask."""
        if self.by_price:
            return "target" if self.budget is None else "budget"
        if not self.servers and not self.panels:
            return "score"
        return "joint" if self.joint or self.task_rate_per_s is not None else "staged"

    def refuse_counts(self, **given: int | None) -> None:
        """Counts that the user has just given. As keys they are in every file, and are ignored."""
        names = [name for name, count in given.items() if count is not None]
        if names and (self.budget is not None or self.target_share is not None):
            key = "plan.target_share" if self.budget is None else "plan.budget"
            raise InputError(
                f"{' and '.join(names)} cannot be given with a {self.mode}, which decides how many "
                f"servers and panels are bought; leave out the counts, or the {self.mode} ({key})"
            )

    @model_validator(mode="after")
    def _ask_one_question(self) -> Self:
        if self.budget is not None and self.target_share is not None:
            raise ValueError(
                "plan.budget and plan.target_share exclude each other: a budget asks for the most "
                "tasks, and a target for the least cost; set one of them to null"
            )
        if self.mode == "staged" and self.servers > MAX_SERVERS:
            raise ValueError(
                f"plan.servers is {self.servers:,}, but a staged plan has at most {MAX_SERVERS}; "
                "add --joint (plan.joint), or give a budget or a target"
            )
        return self

    @field_validator("existing_panels")
    @classmethod
    def _feed_existing_servers(cls, panels: list[_Panel], info: ValidationInfo) -> list[_Panel]:
        return _feeding(panels, info.data.get("existing_servers", []), "plan.existing_servers")

    @field_validator("existing_channels")
    @classmethod
    def _match_existing_servers(cls, channels: list[int], info: ValidationInfo) -> list[int]:
        servers = len(info.data.get("existing_servers", []))
        if channels and len(channels) != servers:
            raise ValueError(
                f"must have one channel for each of the {servers} plan.existing_servers, but has "
                f"{len(channels)}"
            )
        return channels


class EquipmentRows(Section):
    """What a Python caller gives to be scored. It is not part of a scenario."""

    servers: _Servers = Field(max_length=MOST_EXISTING)
    panels: _Panels = Field(max_length=MOST_EXISTING)

    @field_validator("panels")
    @classmethod
    def _feed_servers(cls, panels: list[_Panel], info: ValidationInfo) -> list[_Panel]:
        return _feeding(panels, info.data.get("servers", []), "servers")


def _feeding(panels: list[_Panel], servers: list[Any], name: str) -> list[_Panel]:
    for number, (*_, server) in enumerate(panels):
        if not 0 <= server < len(servers):
            there = f"numbers them from 0 to {len(servers) - 1}" if servers else "is empty"
            raise ValueError(f"panel {number} names server {server}, but {name} {there}")
    return panels


class OriginKeys(Section):
    """What reports have to say about the inputs."""

    name: Name | None = key(None, "of the place, for a plan's page; null: the traffic's file")
    map_credit: Name | None = key(None, "whose map it is, and its licence")
    made_up_traffic: bool = key(False, "whether the demand is random, not measured", strict=True)
    traffic_counts: Whole = key(0, "number of hourly counts that the demand was fitted to", ge=0)
    traffic_counts_met: Whole = key(0, "how many of those SUMO meets with a GEH under 5", ge=0)
