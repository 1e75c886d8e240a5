"""Every configuration key, with its default, range and meaning."""

import math
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from cosim.limits import MAX_COORDINATE_M, MAX_GRID_POINTS, MAX_INSTANCES, MAX_SERVERS

# (A₁, A₂) of the LoS sigmoid.
ENVIRONMENTS = {
    "paper": (11.95, 0.136),
    "suburban": (4.88, 0.43),
    "urban": (9.61, 0.16),
    "dense-urban": (12.08, 0.11),
    "high-rise": (27.23, 0.08),
}
# The keys of `traffic` that only the built-in road has.
ROAD_KEYS = (
    "arrival_rate_per_s",
    "speed_kmh",
    "accel_m_per_s2",
    "decel_m_per_s2",
    "road_length_m",
    "lanes_per_direction",
    "lane_width_m",
)
DEFAULT_SEED = 1


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the range is reversed; write [{pair[1]:g}, {pair[0]:g}]")
    return pair


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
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
Column = Literal["time", "id", "x", "y", "speed", "angle", "type"]


def key(default: Any, meaning: str, **bounds: Any) -> Any:
    return Field(default, description=meaning, **bounds)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True)


class TrafficKeys(Section):
    """Where the traffic comes from. Without sumo_config or trace.file, the built-in road."""

    sumo_config: Name | None = key(None, "your own .sumocfg, relative to this file")
    net: Name | None = key(None, "a trace's .net.xml, for lon/lat and for drawing streets")
    vehicle_types: Annotated[list[Name], Field(min_length=1), BeforeValidator(_listed)] | None = (
        key(None, "count only these type ids; null: all")
    )
    step_s: Number | None = key(None, "SUMO's step; null: 0.1, or a .sumocfg's own", ge=1e-3, le=60)
    arrival_rate_per_s: Number = key(0.7, "Poisson, both directions together", gt=0, le=100)
    speed_kmh: Range[Annotated[Number, Field(ge=1, le=350)]] = key(
        (40, 72), "desired speeds are uniform over this range"
    )
    accel_m_per_s2: Number = key(2, "of the Krauss model", gt=0, le=9)
    decel_m_per_s2: Number = key(3, "of the Krauss model", gt=0, le=9)
    road_length_m: Number = key(200, "along x, centred on the origin", ge=20, le=100_000)
    lanes_per_direction: Whole = key(2, "lanes each way", ge=1, le=16)
    lane_width_m: Number = key(4, "width of each lane", ge=2, le=10)


class TraceKeys(Section):
    """A recording to replay instead of running SUMO."""

    file: Name | None = key(None, "FCD as XML, CSV or Parquet, or a table of time, id, x, y")
    columns: dict[Column, Name] = key({}, "a table's own headers, as in {time: t, id: car}")
    coordinates: Literal["auto", "metres", "lonlat"] = key("auto", "what x and y are")
    decimal_mark: Literal["auto", "point", "comma"] = key("auto", "of a table's numbers")


class SamplingKeys(Section):
    """When snapshots are taken. On a trace or .sumocfg, null spreads them over its whole time."""

    instances: Whole | None = key(None, "number of snapshots; null: 500", ge=1, le=MAX_INSTANCES)
    start_s: Number | None = key(None, "time of the first; null: 60", ge=0, le=1e11)
    interval_s: Number | None = key(None, "time between them; null: 10", gt=0, le=1e8)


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


class RoadGridKeys(Section):
    """The squares onto which paths are cut."""

    cell_m: Number = key(1, "side of a square", ge=0.01, le=1000)
    rule: Literal["trajectory", "whole-cells"] = key("trajectory", "whole-cells is the paper's")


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


class RadioKeys(Section):
    """The channel."""

    frequency_ghz: Number = key(5.9, "carrier", ge=0.01, le=1000)
    bandwidth_mhz: Number = key(20, "of each link", ge=0.001, le=100_000)
    tx_power_dbm: Number = key(20, "of a vehicle", ge=-100, le=100)
    noise_dbm: Number = key(-100, "noise power in the band", ge=-200, le=0)
    antenna_gain: Number = key(100, "vehicle's times server's, linear", gt=0, le=1e9)
    path_loss_exponent: Number = key(2.7, "α, of each leg", gt=0, le=10)
    nlos_gain_db: Number = key(-20, "ξ, for each blocked leg", ge=-300, le=0)
    environment: Literal["paper", "suburban", "urban", "dense-urban", "high-rise"] = key(
        "paper", "sets the LoS constants"
    )
    los_a1: Number | None = key(None, "A₁; null: the environment's", gt=0, le=1000)
    los_a2: Number | None = key(None, "A₂; null: the environment's", gt=0, le=100)
    vehicle_antenna_m: Height = key(0, "height above the road")


class RisKeys(Section):
    """The panel, and where it may be mounted."""

    phases: Literal["steered", "uniform"] = key("steered", "set for each link, or a mirror")
    height_m: Range[Height] = key((0, 90), "range to search")
    tilt_deg: Range[Tilt] = key((0, 90), "range to search; 0 is upright, 90 faces the ground")
    rows: Whole = key(200, "of elements", ge=1, le=2000)
    columns: Whole = key(200, "of elements", ge=1, le=2000)
    element_side_wavelengths: Number = key(0.2, "side of an element", gt=0, le=10)
    element_gain: Number = key(8, "G, linear", gt=0, le=1e6)


class TaskKeys(Section):
    """What each vehicle offloads."""

    deadline_s: Number = key(0.1, "for upload and computing together", gt=0, le=60)
    completion_probability: Number = key(0.75, "η, the least that a link may have", gt=0, le=1)
    size_bits: Number = key(2 * 640 * 640 * 24, "two raw 640 × 640 colour images", ge=1, le=1e15)
    workload_gflop: Number = key(179.4, "two images at 89.7 GFLOP", ge=0, le=1e12)
    compute_tflops: Number = key(20, "that a server gives each task", ge=1e-6, le=1e12)

    @property
    def compute_s(self) -> float:
        return self.workload_gflop / (1000 * self.compute_tflops)

    @property
    def window_s(self) -> float:
        """The time left for the upload; 0 if computing takes the whole deadline."""
        return max(0.0, self.deadline_s - self.compute_s)


class SearchKeys(Section):
    """How the placement is found."""

    method: Literal["hill-climb", "grid", "genetic", "exact"] = key("hill-climb", "as --search")
    solver: Literal["lp", "matching"] = key("lp", "as --solver")
    at: tuple[Height, Tilt] | None = key(None, "[height, tilt] to score with no search, as --at")
    height_step_m: Number = key(1, "of the grid search and the map", ge=1e-6)
    tilt_step_deg: Number = key(3, "of the grid search and the map", ge=1e-6)
    particles: Whole = key(10, "hill-climb: population", ge=2, le=1000)
    max_rounds: Whole = key(45, "hill-climb: most rounds", ge=1, le=1000)
    stop_spread: Number = key(0.25, "hill-climb: stop below this spread, in m and °", ge=0)
    population: Whole = key(30, "genetic: population", ge=4, le=1000)
    generations: Whole = key(30, "genetic: generations", ge=1, le=1000)
    gap: Number = key(0, "exact: accepted gap, as a share of the throughput", ge=0, le=1)
    time_limit_s: Number | None = key(None, "exact: stop after this long", gt=0)
    phase_optimizer: Literal["fixed-point", "pymanopt"] = key("fixed-point", "of --shared-phases")


class LiveKeys(Section):
    """The task stream of `cosim live`."""

    duration_s: Number | None = key(
        None, "as --duration; null: 600, or all of a trace or .sumocfg", gt=0, le=1e7
    )
    arrivals: Literal["poisson", "periodic"] = key("poisson", "of each covered vehicle's tasks")
    task_rate_per_s: Number = key(2, "tasks a second from each covered vehicle", ge=1e-6, le=1000)


class Scenario(Section):
    """A validated configuration. `load_scenario` makes one."""

    seed: Whole | None = key(None, "null: 1, or a .sumocfg's own", ge=0, le=2**31 - 1)
    traffic: TrafficKeys = TrafficKeys()
    trace: TraceKeys = TraceKeys()
    sampling: SamplingKeys = SamplingKeys()
    site: SiteKeys = SiteKeys()
    road_grid: RoadGridKeys = RoadGridKeys()
    servers: ServersKeys = ServersKeys()
    radio: RadioKeys = RadioKeys()
    ris: RisKeys = RisKeys()
    task: TaskKeys = TaskKeys()
    search: SearchKeys = SearchKeys()
    live: LiveKeys = LiveKeys()

    @model_validator(mode="after")
    def _can_be_searched(self) -> Self:
        ris, search = self.ris, self.search
        steps = (ris.height_m, search.height_step_m), (ris.tilt_deg, search.tilt_step_deg)
        points = math.prod(math.ceil((high - low) / step - 1e-9) + 1 for (low, high), step in steps)
        if points > MAX_GRID_POINTS:
            raise ValueError(
                f"search.height_step_m and search.tilt_step_deg make {points:,} grid points; "
                f"the limit is {MAX_GRID_POINTS:,}"
            )
        if search.method == "exact" and search.at is None and ris.phases == "uniform":
            raise ValueError(
                "the exact search needs ris.phases: steered, because its bound does not hold for "
                "the lobes of uniform phases; use --search grid"
            )
        return self

    @property
    def on_built_in_road(self) -> bool:
        return self.trace.file is None and self.traffic.sumo_config is None

    def replaced(self, section: str, **values: Any) -> "Scenario":
        """A copy with trusted values in one section."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=values)})
