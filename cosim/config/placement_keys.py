"""The keys of the paper's model. A plan shares some of `radio` and `ris`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cosim.config.fields import (
    Capacity,
    Coordinate,
    Height,
    Latitude,
    Longitude,
    Number,
    Range,
    Section,
    Tilt,
    Whole,
    key,
)
from cosim.limits import MAX_SERVERS

# (A₁, A₂) of the LoS sigmoid.
ENVIRONMENTS = {
    "paper": (11.95, 0.136),
    "suburban": (4.88, 0.43),
    "urban": (9.61, 0.16),
    "dense-urban": (12.08, 0.11),
    "high-rise": (27.23, 0.08),
}

_HeightError = Annotated[Number, Field(ge=0, le=100)]
_TiltError = Annotated[Number, Field(ge=0, le=45)]


class SiteKeys(Section):
    """Where the RIS stands, and the area that it covers."""

    x_m: Coordinate | None = key(0, "in network coordinates")
    y_m: Coordinate | None = key(-12, "in network coordinates")
    lon_deg: Longitude | None = key(None, "with lat_deg, in place of x_m and y_m")
    lat_deg: Latitude | None = key(None, "with lon_deg")
    bearing_deg: Number | None = key(
        0, "facing, clockwise from +y; null: the nearest road", ge=-360, le=360
    )
    half_length_m: Number = key(100, "covered to each side", gt=0, le=10_000)
    depth_m: Number = key(100, "covered in front", gt=0, le=10_000)

    @model_validator(mode="before")
    @classmethod
    def _drop_defaults_of_a_moved_site(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("lon_deg") is not None or given.get("lat_deg") is not None:
            return {"x_m": None, "y_m": None, "bearing_deg": None, **given}
        return {"bearing_deg": None, **given} if "x_m" in given or "y_m" in given else given

    @model_validator(mode="after")
    def _has_one_position(self) -> Self:
        given = [value is not None for value in (self.x_m, self.y_m, self.lon_deg, self.lat_deg)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give either x_m and y_m, or lon_deg and lat_deg")
        return self

    @property
    def reach_m(self) -> float:
        """How far the covered area extends, whatever the bearing."""
        return math.hypot(self.half_length_m, self.depth_m)


class ServersKeys(Section):
    """The edge servers: a row that faces the RIS, or your own positions."""

    count: Whole = key(4, "servers in the row", ge=1, le=MAX_SERVERS)
    capacity: Capacity | list[Capacity] = key(4, "tasks at a time: one number, or one a server")
    height_m: Height = key(6, "of the row's antennas")
    distance_m: Number = key(24, "of the row, in front of the RIS", ge=0, le=10_000)
    span_m: Number = key(200, "servers stand at the centres of its equal parts", ge=0, le=20_000)
    positions: list[tuple[Coordinate, Coordinate, Height]] | None = key(
        None, "[[x, y, height], ...] in place of the row", min_length=1, max_length=MAX_SERVERS
    )
    positions_lonlat: list[tuple[Longitude, Latitude, Height]] | None = key(
        None, "[[lon, lat, height], ...] in place of the row", min_length=1, max_length=MAX_SERVERS
    )

    @model_validator(mode="before")
    @classmethod
    def _count_the_positions(cls, given: Any) -> Any:
        own = isinstance(given, dict) and (given.get("positions") or given.get("positions_lonlat"))
        if isinstance(own, list | tuple):
            return {"count": min(len(own), MAX_SERVERS), **given}
        return given

    @model_validator(mode="after")
    def _lists_agree(self) -> Self:
        if self.positions and self.positions_lonlat:
            raise ValueError("give positions or positions_lonlat, not both")
        own = self.positions or self.positions_lonlat
        if own and len(own) != self.count:
            raise ValueError(
                f"count is {self.count} but there are {len(own)} positions; drop count"
            )
        if isinstance(self.capacity, list) and len(self.capacity) != self.count:
            raise ValueError(f"capacity lists {len(self.capacity)} values for {self.count} servers")
        return self

    @property
    def capacities(self) -> list[int]:
        return self.capacity if isinstance(self.capacity, list) else [self.capacity] * self.count


class RisKeys(Section):
    """The panel, and where it may be mounted."""

    phases: Literal["steered", "uniform", "shared"] = key(
        "steered", "set for each link, all equal (a mirror), or one setting an instance"
    )
    height_m: Range[Height] = key((0, 90), "range to search")
    tilt_deg: Range[Tilt] = key((0, 90), "range to search; 0 is upright, 90 faces the ground")
    rows: Whole = key(200, "of elements", ge=1, le=2000)
    columns: Whole = key(200, "of elements", ge=1, le=2000)
    element_side_wavelengths: Number = key(0.2, "side of an element", gt=0, le=10)
    element_gain: Number = key(8, "G, linear", gt=0, le=1e6)


class SearchKeys(Section):
    """How the placement is found."""

    method: Literal["hill-climb", "grid", "genetic", "exact"] = key("hill-climb", "as --search")
    solver: Literal["lp", "matching"] = key("lp", "as --solver")
    at: tuple[Height, Tilt] | None = key(None, "[height, tilt] to score with no search, as --at")
    tolerance: tuple[_HeightError, _TiltError] | None = key(
        None, "[height, tilt] by which the mounting may be off, as --tolerance"
    )
    height_step_m: Number = key(1, "of the grid search and the map", ge=1e-6)
    tilt_step_deg: Number = key(3, "of the grid search and the map", ge=1e-6)
    particles: Whole = key(10, "hill-climb: population", ge=2, le=1000)
    max_rounds: Whole = key(45, "hill-climb: most rounds", ge=1, le=1000)
    stop_spread: Number = key(0.25, "hill-climb: stop below this spread, in m and °", ge=0)
    population: Whole = key(30, "genetic: population", ge=4, le=1000)
    generations: Whole = key(30, "genetic: generations", ge=1, le=1000)
    gap: Number = key(0, "exact: accepted gap, as a share of the throughput", ge=0, le=1)
    time_limit_s: Number | None = key(None, "exact: stop after this long", gt=0)
    phase_optimizer: Literal["fixed-point", "pymanopt"] = key("fixed-point", "of shared phases")
