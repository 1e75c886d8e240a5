"""The options of the commands that place one panel."""

from dataclasses import dataclass
from typing import Annotated, Any

from cosim.cli.options import Group, Solver, Validate, given, numbers, switch, text_option
from cosim.errors import InputError

Compare = Annotated[
    bool, switch("--compare", "Compare all searches and baselines on the same traffic.")
]


@dataclass(frozen=True)
class Site(Group):
    in_metres: Annotated[
        str | None,
        text_option(
            "--site",
            "X,Y[,BEARING]",
            "The panel's position in metres. Without a bearing, it faces the nearest road.",
        ),
    ] = None
    in_lonlat: Annotated[
        str | None,
        text_option(
            "--site-lonlat", "LON,LAT[,BEARING]", "The panel's position as longitude and latitude."
        ),
    ] = None

    def keys(self) -> dict[str, Any]:
        if self.in_metres is not None and self.in_lonlat is not None:
            raise InputError("give --site or --site-lonlat, not both")
        for option, text, shape, names in (
            ("--site", self.in_metres, "X,Y[,BEARING]", ("x_m", "y_m")),
            ("--site-lonlat", self.in_lonlat, "LON,LAT[,BEARING]", ("lon_deg", "lat_deg")),
        ):
            if text is not None:
                values = [*numbers(option, text, shape), None]
                return {f"site.{name}": values[i] for i, name in enumerate((*names, "bearing_deg"))}
        return {}


@dataclass(frozen=True)
class Fixed(Group):
    at: Annotated[
        str | None,
        text_option("--at", "HEIGHT,TILT", "Use this placement (m and °), with no search."),
    ] = None

    @property
    def placement(self) -> tuple[float, float] | None:
        if self.at is None:
            return None
        height_m, tilt_deg = numbers("--at", self.at, "HEIGHT,TILT")
        return height_m, tilt_deg

    def keys(self) -> dict[str, Any]:
        return given({"search.at": self.placement})


@dataclass(frozen=True)
class Search(Fixed):
    method: Annotated[
        str | None,
        text_option("--search", "METHOD", "hill-climb (default), grid, genetic or exact."),
    ] = None
    solver: Solver = None
    tolerance: Annotated[
        str | None,
        text_option(
            "--tolerance",
            "HEIGHT,TILT",
            "Maximise the worst case under this mounting error (m and °).",
        ),
    ] = None

    def keys(self) -> dict[str, Any]:
        if self.at is not None and self.method:
            raise InputError(
                "--at scores one placement and --search searches for one; give one of them"
            )
        keys: dict[str, Any] = {"search.method": self.method, "search.solver": self.solver}
        if self.tolerance is not None:
            keys["search.tolerance"] = numbers("--tolerance", self.tolerance, "HEIGHT,TILT")
        return given(keys) | super().keys()


@dataclass(frozen=True)
class Extras(Group):
    """Named as the keywords of `cosim.run`."""

    compare: Compare = False
    validate: Validate = False
    shared_phases: Annotated[
        bool,
        switch("--shared-phases", "Also score the result with one phase setting for all links."),
    ] = False
    export_phases: Annotated[
        bool, switch("--export-phases", "Like --shared-phases, and also write phases.npy.")
    ] = False
