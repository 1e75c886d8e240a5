"""Finds the candidates of a city district by district, for workers on other machines.

A district is a compact set of mounts. A mount's links do not depend on its district, so the result
is the same as that of one scan over the whole city.
"""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from optimizer.arrays import IndexArray, IntArray
from optimizer.location.districts.cutting import cut
from optimizer.location.districts.workers import Workers
from optimizer.street.candidates.offer import Facings, Offer
from optimizer.street.coverage import server_candidates
from optimizer.street.scene import Mounts, Scene
from optimizer.street.visibility import Tick

if TYPE_CHECKING:
    from optimizer.street.candidates.all_panels import AllPanels, Servers

Result = TypeVar("Result")

_DISTRICT_MOUNTS = 1000  # A district then takes about a second.


class _City(NamedTuple):
    """What all districts share. Each worker gets it once."""

    scene: Scene
    mounts: Mounts
    tasks: IntArray
    for_panels: "tuple[Facings, Servers] | None" = None


def servers_on(
    scene: Scene, mounts: Mounts, rows: IntArray, tasks: IntArray, tick: Tick, workers: Workers
) -> list[IndexArray]:
    """Those of `tasks` that could use a server, for each of these ascending rows."""
    if scene.radio.reflections:
        reflections = scene.radio.reflections_among(scene.buildings)
        reflections.check_work(mounts.position_m[rows], scene.cell_m)
    if not workers.is_remote or not len(rows):
        return server_candidates(scene, mounts, rows, tasks, tick)
    found: dict[int, IndexArray] = {}
    for own, links in _by_district(_servers, _City(scene, mounts, tasks), rows, tick, workers):
        found.update(zip(own.tolist(), links, strict=True))
    return [found[row] for row in rows.tolist()]


def panels_on(
    scene: Scene, offer: Offer, servers: "Servers", tasks: IntArray, tick: Tick, workers: Workers
) -> "AllPanels":
    """Every panel on the offer's free mounts that could feed one of the servers."""
    from optimizer.street.candidates.all_panels import AllPanels, check_links, find_all_panels

    mounts, rows = offer.mounts, offer.free_rows
    if not workers.is_remote or not len(rows):
        return find_all_panels(scene, mounts, rows, offer.facings, servers, tasks, tick)
    city, parts, links = _City(scene, mounts, tasks, (offer.facings, servers)), [], 0
    for _, part in _by_district(_panels, city, rows, tick, workers):
        parts.append(part)
        links += part.link_count
        check_links(links, 1, 1)  # Districts differ too much for an estimate of the whole.
    return AllPanels.joined(parts)


def _by_district(
    job: Callable[[_City, IntArray], Result],
    city: _City,
    rows: IntArray,
    tick: Tick,
    workers: Workers,
) -> Iterator[tuple[IntArray, Result]]:
    count = math.ceil(len(rows) / _DISTRICT_MOUNTS)
    districts, done = [rows[own] for own in cut(city.mounts.position_m[rows], count)], 0
    tick(done, len(rows))
    for own, result in zip(districts, workers.map(job, city, districts), strict=True):
        done += len(own)
        tick(done, len(rows))
        yield own, result


def _servers(city: _City, rows: IntArray) -> list[IndexArray]:
    return server_candidates(city.scene, city.mounts, rows, city.tasks, lambda *_: None)


def _panels(city: _City, rows: IntArray) -> "AllPanels":
    from optimizer.street.candidates.all_panels import find_all_panels

    assert city.for_panels is not None
    return find_all_panels(
        city.scene, city.mounts, rows, *city.for_panels, city.tasks, lambda *_: None
    )
