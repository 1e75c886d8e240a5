"""Which server a drive test means by each name or number in its column `server`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosim.city.buildings.building_map import BuildingMap
from cosim.city.mounts.listed import read_mounts
from cosim.city.mounts.mount_list import check_outdoors
from cosim.city.network import Network
from cosim.config.plan_keys import PlanKeys
from cosim.errors import InputError, quoted
from cosim.observer import Observer
from optimizer.arrays import FloatArray

_NUMBER = re.compile(r"(?i)(?:server ?)?([0-9]{1,9})")
_ON_A_MOUNT_M = 0.5
_MOST_MATCHED = 64  # names that are matched to servers by their levels
_LISTED_NAMES = 8


@dataclass(frozen=True)
class ServerFinder:
    path: Path  # of the drive test
    keys: PlanKeys
    numbers: Mapping[str, int]  # the user's own, by name
    network: Network
    buildings: BuildingMap
    observer: Observer

    def __post_init__(self) -> None:
        if not self.keys.existing_servers and self.keys.mounts is None:
            raise InputError(
                "a calibration needs the positions of the servers; set plan.existing_servers to "
                "[[x, y, height], ...], or plan.mounts to a list with their names"
            )
        count = len(self.keys.existing_servers)
        for name, number in self.numbers.items():
            if not isinstance(number, int) or not 0 <= number < count:
                raise InputError(
                    f"--servers gives {quoted(name)} the number {quoted(number)}, but "
                    f"{self._numbering}"
                )

    @property
    def _existing_m(self) -> FloatArray:
        return np.array(self.keys.existing_servers, dtype=float).reshape(-1, 3)

    @property
    def _numbering(self) -> str:
        count = len(self.keys.existing_servers)
        if count < 2:
            return f"plan.existing_servers has {'only server 0' if count else 'no server'}"
        return f"plan.existing_servers has the servers 0 to {count - 1}"

    def find(
        self, names: list[str], xy_m: FloatArray, loss_db: FloatArray
    ) -> dict[str, FloatArray]:
        """The position of each name's server. With the user's own numbers, only those names."""
        distinct, existing_m = sorted(set(names), key=lambda n: (len(n), n)), self._existing_m
        if self.numbers:
            for name in self.numbers.keys() - set(distinct):
                raise InputError(
                    f"{self.path}: --servers names {quoted(name)}, but no reading has that server; "
                    f"the servers are {_listed(distinct)}"
                )
            return {name: existing_m[number] for name, number in self.numbers.items()}
        if distinct == [""]:  # The file has no such column, and there is one server.
            return {"": existing_m[0]}
        numbers = {name: int(found[1]) for name in distinct if (found := _NUMBER.fullmatch(name))}
        known = {name: existing_m[n] for name, n in numbers.items() if n < len(existing_m)}
        if len(known) == len(distinct):
            return known
        on_mounts = self._on_mounts(distinct)
        if len(on_mounts) == len(distinct):
            return on_mounts
        if not (numbers or on_mounts) and len(distinct) == len(existing_m) <= _MOST_MATCHED:
            return self._matched(distinct, np.array(names), xy_m, loss_db)
        known = on_mounts | {name: at for name, at in known.items() if name not in on_mounts}
        if unknown := [name for name in distinct if name not in known]:
            mounts = ", and plan.mounts has no mount of that name" if self.keys.mounts else ""
            raise InputError(
                f"{self.path}: the server {quoted(unknown[0])} is unknown: {self._numbering}"
                f"{mounts}. Give each of {_listed(distinct)} its number with --servers "
                "NAME=NUMBER,..."
            )
        return {name: known[name] for name in distinct}

    def _on_mounts(self, names: list[str]) -> dict[str, FloatArray]:
        """A server that exists on a named mount keeps its own height."""
        if self.keys.mounts is None:
            return {}
        anywhere = self.keys.model_copy(update={"area": None})
        mounts = read_mounts(anywhere, self.network, self.buildings, np.inf, self.observer)
        mount_names, found = np.array([name.casefold() for name in mounts.names]), {}
        for name in names:
            own_m = mounts.position_m[mount_names == name.casefold()]
            if len(np.unique(own_m[:, :2], axis=0)) > 1:
                raise InputError(
                    f"{self.keys.mounts}: several mounts are named {quoted(name)}, so the position "
                    "of that server is unclear"
                )
            if len(own_m):
                apart_m = np.hypot(*(self._existing_m[:, :2] - own_m[0, :2]).T)
                found[name] = np.vstack([self._existing_m[apart_m <= _ON_A_MOUNT_M], own_m])[0]
        if found:
            places = [f"the server {quoted(name)}" for name in found]
            check_outdoors(np.array(list(found.values())), places, self.buildings)
        return found

    def _matched(
        self, distinct: list[str], names: FloatArray, xy_m: FloatArray, loss_db: FloatArray
    ) -> dict[str, FloatArray]:
        """One to one, so that each name's losses rise most clearly with the distance."""
        from scipy.optimize import linear_sum_assignment

        existing_m = self._existing_m
        correlation = np.zeros((len(distinct), len(existing_m)))
        for row, name in enumerate(distinct):
            own = names == name
            own_db = loss_db[own] - loss_db[own].mean()
            for number, server_m in enumerate(existing_m):
                lg_d = np.log10(np.maximum(np.hypot(*(xy_m[own] - server_m[:2]).T), 1))
                lg_d -= lg_d.mean()
                scale = np.linalg.norm(lg_d) * np.linalg.norm(own_db)
                correlation[row, number] = lg_d @ own_db / scale if scale else 0
        _, numbers = linear_sum_assignment(correlation, maximize=True)
        number_of = dict(zip(distinct, numbers.tolist(), strict=True))
        if len(distinct) > 1:
            pairs = ", ".join(f"{quoted(name)} is server {n}" for name, n in number_of.items())
            self.observer.warn(
                f"{self.path}: the servers' names are matched to plan.existing_servers by where "
                f"their signals are strong: {pairs}. If that is wrong, pass --servers "
                "NAME=NUMBER,..."
            )
        return {name: existing_m[number] for name, number in number_of.items()}


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED_NAMES:,} more" if len(names) > _LISTED_NAMES else ""
    return ", ".join(quoted(name, 30) for name in names[:_LISTED_NAMES]) + more
