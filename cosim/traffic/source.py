"""A scenario's traffic with its map, whichever kind it is."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cosim.city.network import Network, read_network
from cosim.city.projection import Projection
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import Observer
from cosim.traffic.simulation.built_in import road_network, town_files
from cosim.traffic.simulation.collecting import simulate
from cosim.traffic.simulation.configuration import SumoConfig
from cosim.traffic.simulation.controller import Controller, Launch
from cosim.traffic.simulation.inputs import config_of
from cosim.traffic.snapshot import Traffic, Watch
from optimizer.arrays import FloatArray

if TYPE_CHECKING:
    from cosim.traffic.traces.recording import Recording


class Source:
    """With `without_site`, lon/lat with no network is projected around the traffic itself."""

    def __init__(
        self, scenario: Scenario, observer: Observer, *, without_site: bool = False
    ) -> None:
        self.scenario, self._observer, self._without_site = scenario, observer, without_site
        self.recording: Recording | None = None
        if scenario.trace.file:  # A simulation does not wait for the import of the trace readers.
            from cosim.traffic.traces import recording

            self.recording = recording.Recording(scenario, observer)
        self.net_file = scenario.traffic.net
        if self._is_town and (self.net_file is None or not self.recording):
            self.net_file = str(town_files().network)
        if config := config_of(scenario):
            self.net_file = str(config.files("net-file")[0])
            for warning in config.warnings():
                observer.warn(warning)

    @property
    def _is_town(self) -> bool:
        """Also for a trace that is replayed with the town as its scenario."""
        return self.scenario.traffic.built_in == "town" and not self.scenario.traffic.sumo_config

    @property
    def lasting_net_file(self) -> str | None:
        """The network for a stored scenario to name. The town's is built anew by each process."""
        is_built = self._is_town and self.net_file == str(town_files().network)
        return None if is_built else self.net_file

    @property
    def polygon_files(self) -> list[Path]:
        """The files that may hold the scenario's own buildings."""
        if self._is_town:
            return [town_files().buildings]
        config = self.scenario.traffic.sumo_config
        if config is None or (self.recording and not Path(config).exists()):
            return []
        return SumoConfig(Path(config)).files_read(["additional-files"])

    @property
    def name(self) -> str:
        file = self.scenario.trace.file or self.scenario.traffic.sumo_config
        return Path(file).name if file else f"the built-in {self.scenario.traffic.built_in}"

    @cached_property
    def network(self) -> Network | None:
        if self.scenario.on_built_in_road and not self._is_town:
            return road_network(self.scenario.traffic)
        if self.net_file is None:
            return None
        if self.recording and self.recording.is_own and not Path(self.net_file).exists():
            # A run folder has to replay on another machine too.
            self._observer.warn(f"{self.net_file} was not found, so no streets are drawn")
            return None
        network = read_network(Path(self.net_file))
        if distortion := network.distortion():
            self._observer.warn(f"{self.net_file}: {distortion}")
        return network

    @cached_property
    def projection(self) -> Projection | None:
        """The network's. Without a network, UTM around a site that is given in lon/lat."""
        if self.network is not None:
            return self.network.projection
        lon_deg, recording = self.scenario.site.lon_deg, self.recording
        if self._without_site and recording and recording.is_lonlat:
            return Projection.utm_around(recording.first_position[0])
        if lon_deg is not None and recording and (recording.is_lonlat or recording.is_own):
            return Projection.utm_around(lon_deg)
        return None

    def to_metres(self, lonlat_deg: FloatArray, key: str) -> FloatArray:
        if self.projection is None:
            cause = "has no map projection" if self.network else "is in metres; pass its --net"
            raise InputError(f"{key} is in lon/lat, but {self.net_file or self.name} {cause}")
        try:
            return self.projection.to_metres(lonlat_deg)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def site_m(self, scenario: Scenario) -> FloatArray:
        site = scenario.site
        if site.lon_deg is None:
            return np.array([site.x_m, site.y_m])
        return np.asarray(self.to_metres(np.array([[site.lon_deg, site.lat_deg]]), "the site")[0])

    def watch(self, *scenarios: Scenario) -> Watch:
        """What covers the sites and upload windows of all these scenarios."""
        sites_m = np.array([self.site_m(scenario) for scenario in scenarios])
        centre_m = (sites_m.min(axis=0) + sites_m.max(axis=0)) / 2
        reach_m = np.hypot(*(sites_m - centre_m).T) + [each.site.reach_m for each in scenarios]
        window_s = max(each.task.longest_window_s for each in scenarios)
        return Watch(float(centre_m[0]), float(centre_m[1]), float(reach_m.max()), window_s)

    def trace_projection(self) -> Projection | None:
        """What the recording is read with. Raises if it needs one and there is none."""
        assert self.recording is not None
        if self.recording.is_lonlat and self.projection is None:
            cause = f"{self.net_file} has no map projection; " if self.network else ""
            raise InputError(
                f"{self.recording.path} holds lon/lat, not metres; {cause}pass the network that it "
                "was recorded on with --net, or give the site with --site-lonlat LON,LAT[,BEARING]"
            )
        return self.projection

    def collect(
        self, watch: Watch, launch: Launch, prepare: Callable[[Controller], None] | None = None
    ) -> Traffic:
        if self.recording:
            return self.recording.collect(watch, self.trace_projection())
        return simulate(self.scenario, watch, launch, self._observer, prepare)
