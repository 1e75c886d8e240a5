"""The clear and the blocked law from a drive test, their errors, and checks of the readings."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Any, Literal, NamedTuple

import numpy as np

from cosim.calibration.censored_fit import fit_censored
from cosim.calibration.drive_test import DriveTest
from cosim.config.plan_keys import SERVER_FIELDS
from cosim.config.street_keys import LAW_LIMITS_DB
from cosim.errors import quoted
from cosim.observer import Observer
from cosim.shares import percent
from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.propagation import SPEED_OF_LIGHT_M_PER_S
from optimizer.propagation.buildings import Buildings
from optimizer.propagation.foliage import Crowns
from optimizer.street.path_loss import SHORTEST_DIRECT_M, Law, StreetRadio

KINDS = "clear", "blocked"
STRETCH_M = 50.0  # several times the distance over which shadowing is correlated in a street
FOLDS = 5
LEAST_HEARD, LEAST_HEARD_FOR_SLOPE = 20, 50
LEAST_SPAN = 2.0  # the ratio of the 95th to the 5th percentile of the distances, for a slope
# A slope counts as flat below the first, and below the second if its interval includes 0.
_FLAT_DB_PER_DECADE, _SHALLOW_DB_PER_DECADE = 3.0, 10.0
_UNCERTAIN_DB_PER_DECADE = 10.0  # half of an interval
_ABOVE_FREE_SPACE_DB = 6.0  # The reflection from the road can add this much.
_LEAST_SCATTER_DB = 0.7  # Rounding to whole decibels gives 0.3, and real streets give 2 or more.
_LEAST_SERVER_BIAS_DB = 6.0

Fitted = Literal["all", "level", "nothing"]  # "level" is the loss at 1 m and σ, without the slope


class Paths(NamedTuple):
    """By reading. Losses are without what trees add, as the model adds that to a law."""

    distance_m: FloatArray
    loss_db: FloatArray
    heard: BoolArray
    floor_db: FloatArray  # the most loss that is heard; infinite if that is unknown
    blocked: BoolArray
    server: IntArray
    stretch: IntArray  # the square of side `STRETCH_M` that holds the vehicle

    def take(self, rows: BoolArray) -> "Paths":
        return Paths._make(column[rows] for column in self)

    def of_kind(self, kind: str) -> "Paths":
        return self.take(self.blocked == (kind == "blocked"))

    def mean_db(self, laws: "tuple[Law, ...]") -> FloatArray:
        clear, blocked = (law.mean_db(self.distance_m) for law in laws)
        return np.where(self.blocked, blocked, clear)


class LawFit(NamedTuple):
    law: Law
    fitted: Fitted
    half_width: tuple[float | None, ...] = (None, None, None)  # of the 95% intervals
    reason: str = ""  # why not all was fitted


@dataclass(frozen=True)
class Calibration:
    test: DriveTest
    paths: Paths
    before: tuple[Law, ...]  # in the order of `KINDS`, as are the fits
    fits: tuple[LawFit, ...]
    held_out_db: FloatArray | None  # each reading's mean by laws that did not see its stretch

    @property
    def after(self) -> tuple[Law, ...]:
        return tuple(fit.law for fit in self.fits)

    @property
    def residual_db(self) -> FloatArray:
        """The measured loss less the fitted law's."""
        return self.paths.loss_db - self.paths.mean_db(self.after)

    def fields(self) -> dict[str, Any]:
        """Those of the result that describe the fit."""
        paths, test = self.paths, self.test
        means_db = {"before": paths.mean_db(self.before), "after": paths.mean_db(self.after)}
        means: dict[str, FloatArray | None] = {**means_db, "held_out": self.held_out_db}
        everywhere, is_censored = np.ones(len(paths.heard), bool), test.floor_dbm is not None

        def rmse_db(rows: BoolArray) -> dict[str, float | None]:
            rows = rows & paths.heard
            return {
                name: None
                if mean_db is None or not rows.any()
                else round(float(np.sqrt(np.mean((paths.loss_db - mean_db)[rows] ** 2))), 3)
                for name, mean_db in means.items()
            }

        def fit_fields(kind: str, before: Law, fit: LawFit) -> dict[str, Any]:
            own = paths.blocked == (kind == "blocked")
            covered_m = paths.distance_m[own & paths.heard]
            return {
                "fitted": fit.fitted,
                "before": [round(value, 3) for value in before],
                "after": [round(value, 3) for value in fit.law],
                "interval_95": [
                    None if half is None else [round(value - half, 3), round(value + half, 3)]
                    for value, half in zip(fit.law, fit.half_width, strict=True)
                ],
                "readings": int(own.sum()),
                "heard": len(covered_m),
                "distance_m": [round(float(f(covered_m)), 1) for f in (np.min, np.max)]
                if len(covered_m)
                else None,
                "rmse_db": rmse_db(own),
            }

        def verdicts_right(mean_db: FloatArray | None) -> float | None:
            if mean_db is None or not is_censored:
                return None
            return round(float(np.mean((mean_db < paths.floor_db) == paths.heard)), 4)

        return {
            "rmse_db": rmse_db(everywhere),
            "heard_as_predicted": {name: verdicts_right(each) for name, each in means.items()},
            "fits": {
                row[0]: fit_fields(*row) for row in zip(KINDS, self.before, self.fits, strict=True)
            },
            "readings": len(paths.heard),
            "heard": int(paths.heard.sum()),
            "left_out": test.left_out,
            "stretches": len(np.unique(paths.stretch)),
            "column": test.column,
            "floor_dbm": test.floor_dbm,
            "servers": [self._server_fields(number) for number in range(len(test.server_m))],
        }

    @cached_property
    def server_offset_db(self) -> list[float | None]:
        """How much more loss each server has than the laws give; None with too few readings.

        A mean of the heard readings would make each server with many unheard ones look strong.
        """
        paths, residual_db, offsets_db = self.paths, self.residual_db, list[float | None]()
        for number in range(len(self.test.server_m)):
            own = paths.server == number
            offset_db, heard = None, paths.heard[own]
            if heard.sum() >= LEAST_HEARD:
                ones = np.ones((len(heard), 1))
                found = fit_censored(ones, residual_db[own], heard, paths.stretch[own])
                offset_db = round(float(found.value[0]), 2)
            offsets_db.append(offset_db)
        return offsets_db

    def _server_fields(self, number: int) -> dict[str, Any]:
        heard = self.paths.heard[self.paths.server == number]
        return {
            "name": self.test.server_names[number],
            **dict(zip(SERVER_FIELDS, self.test.server_m[number].tolist(), strict=True)),
            "readings": len(heard),
            "heard": int(heard.sum()),
            "offset_db": self.server_offset_db[number],
        }


def calibrate_laws(
    test: DriveTest, radio: StreetRadio, buildings: Buildings, crowns: Crowns, observer: Observer
) -> Calibration:
    """Starts from the laws of `radio`, and warns of all that makes the new ones doubtful."""
    paths, before = _paths_of(test, radio, buildings, crowns), radio.laws
    observer.progress("Fitting the laws")
    fits = _fit_both(paths, before)
    calibration = Calibration(test, paths, before, fits, _held_out_db(paths, before))
    for kind, fit in zip(KINDS, fits, strict=True):
        if fit.reason:
            fate = f"keeps its slope of {fit.law.db_per_decade:g} dB a decade"
            fate = "stays as it was" if fit.fitted == "nothing" else fate
            observer.warn(f"the {kind} law {fate}, because {fit.reason}")
        if (half_width := fit.half_width[1] or 0) > _UNCERTAIN_DB_PER_DECADE:
            observer.warn(
                f"the slope of the {kind} law is uncertain, at {fit.law.db_per_decade:.1f} ± "
                f"{half_width:.1f} dB a decade, because it rests on few readings or few stretches "
                "of road; measure on more streets"
            )
        for doubt in _doubts(paths.of_kind(kind), fit, radio.frequency_ghz, kind):
            observer.warn(f"{test.path}: {doubt}")
    for doubt in _doubts_of_all(calibration):
        observer.warn(f"{test.path}: {doubt}")
    return calibration


def _paths_of(test: DriveTest, radio: StreetRadio, buildings: Buildings, crowns: Crowns) -> Paths:
    server_m = test.server_m[test.server]
    vehicle_m = np.column_stack([test.xy_m, np.full(len(server_m), radio.vehicle_antenna_m)])
    blocked = buildings.blocked(server_m, vehicle_m)
    foliage_db = np.where(blocked, 0, radio.foliage_db(crowns, server_m, vehicle_m))
    floor_db = np.inf if test.floor_dbm is None else radio.lossless_dbm - test.floor_dbm
    _, stretch = np.unique(np.floor(test.xy_m / STRETCH_M) @ [1, 1j], return_inverse=True)
    distance_m = np.maximum(np.linalg.norm(vehicle_m - server_m, axis=1), SHORTEST_DIRECT_M)
    loss_db, floor = test.loss_db - foliage_db, floor_db - foliage_db
    return Paths(distance_m, loss_db, test.heard, floor, blocked, test.server, stretch)


def _fit_both(paths: Paths, before: tuple[Law, ...]) -> tuple[LawFit, ...]:
    return tuple(fit_law(paths.of_kind(k), law) for k, law in zip(KINDS, before, strict=True))


def fit_law(paths: Paths, before: Law) -> LawFit:
    """All three numbers if the readings allow it. Otherwise the slope, or all, stay as `before`."""
    heard_m, lg_d = paths.distance_m[paths.heard], np.log10(paths.distance_m)
    too_few = f"too few of its readings were heard: {len(heard_m):,} of {len(lg_d):,}"
    if len(heard_m) < LEAST_HEARD:
        too_few = too_few if len(lg_d) else "it has no readings"
        return LawFit(before, "nothing", reason=f"{too_few}, and a fit needs {LEAST_HEARD}")
    near_m, far_m = np.percentile(heard_m, (5, 95))
    ones = np.ones((len(lg_d), 1))
    if len(heard_m) < LEAST_HEARD_FOR_SLOPE:
        reason = f"{too_few}, and a slope needs {LEAST_HEARD_FOR_SLOPE}"
    elif far_m < LEAST_SPAN * near_m:
        reason = (
            f"its readings span too short a range of distances: most are from {near_m:.0f} to "
            f"{far_m:.0f} m, and a slope needs a factor of {LEAST_SPAN:g}"
        )
    else:
        design = np.column_stack([ones, lg_d])
        found, half_width = fit_censored(design, paths.loss_db, paths.heard, paths.stretch)
        slope = f"{found[1]:.1f} ± {half_width[1]:.1f} dB a decade"
        if found[1] < np.clip(half_width[1], _FLAT_DB_PER_DECADE, _SHALLOW_DB_PER_DECADE):
            reason = (
                f"its readings do not fall with distance (the fitted slope is {slope}); check the "
                "servers' positions, the column of the levels, and that no power control was on"
            )
        elif not _is_within_limits(found.tolist()):
            reason = f"no street has a slope like that of its readings, {slope}"
        else:
            return LawFit(Law(*found.round(3).tolist()), "all", tuple(half_width.tolist()))
    rest_db = paths.loss_db - before.db_per_decade * lg_d
    found, half_width = fit_censored(ones, rest_db, paths.heard, paths.stretch)
    law = Law(round(float(found[0]), 3), before.db_per_decade, round(float(found[1]), 3))
    if not _is_within_limits(list(law)):
        return LawFit(
            before,
            "nothing",
            reason=f"its readings give no plausible law (σ would be {law.sigma_db:.0f} dB)",
        )
    return LawFit(law, "level", (float(half_width[0]), None, float(half_width[1])), reason)


def _is_within_limits(law: list[float]) -> bool:
    return all(low <= value <= high for value, (low, high) in zip(law, LAW_LIMITS_DB, strict=True))


def _held_out_db(paths: Paths, before: tuple[Law, ...]) -> FloatArray | None:
    """Cross-validation over whole stretches, as neighbouring readings share their shadowing."""
    if (stretches := int(paths.stretch.max()) + 1) < 2:
        return None
    fold = (np.random.default_rng(0).permutation(stretches) % FOLDS)[paths.stretch]
    mean_db = np.empty(len(fold))
    for number in range(min(FOLDS, stretches)):
        laws = tuple(fit.law for fit in _fit_both(paths.take(fold != number), before))
        mean_db[fold == number] = paths.take(fold == number).mean_db(laws)
    return mean_db


def _doubts(paths: Paths, fit: LawFit, frequency_ghz: float, kind: str) -> list[str]:
    """Signs that the readings of one law are not measured losses of this radio."""
    paths, doubts = paths.take(paths.heard), []
    if fit.fitted == "nothing":
        return []
    wavelengths = paths.distance_m * frequency_ghz * 1e9 / SPEED_OF_LIGHT_M_PER_S
    stronger_db = 20 * np.log10(4 * math.pi * wavelengths) - paths.loss_db
    if (share := float(np.mean(stronger_db > _ABOVE_FREE_SPACE_DB))) > 0.5:
        doubts.append(
            f"{percent(share, 0)} of the {kind} readings are more than {_ABOVE_FREE_SPACE_DB:g} dB "
            f"stronger than free space at {frequency_ghz:g} GHz (the median is "
            f"{np.median(stronger_db):.0f} dB), which is not physical. Check that "
            "radio.frequency_ghz, radio.tx_power_dbm and the antenna gains are those of the test"
        )
    if (scatter_db := _scatter_db(paths)) < _LEAST_SCATTER_DB:
        doubts.append(
            f"the {kind} readings follow a formula with almost no scatter ({scatter_db:.2f} dB "
            "around a smooth curve). They look computed or smoothed, and not measured, so the "
            "fitted σ is too small for a real street"
        )
    return doubts


def _scatter_db(paths: Paths) -> float:
    """Around a polynomial in lg d for each server, which any usual formula is close to."""
    squares, freedom, degree = 0.0, 0, 4
    for server in np.flatnonzero(np.bincount(paths.server) >= LEAST_HEARD):
        own = paths.take(paths.server == server)
        design = np.vander(np.log10(own.distance_m / own.distance_m.mean()), degree + 1)
        fitted_db = design @ np.linalg.lstsq(design, own.loss_db, rcond=None)[0]
        squares += float(((own.loss_db - fitted_db) ** 2).sum())
        freedom += len(design) - degree - 1
    return math.sqrt(squares / freedom) if freedom else math.inf


def _doubts_of_all(calibration: Calibration) -> list[str]:
    from scipy.special import ndtr

    paths, doubts = calibration.paths, []
    if calibration.held_out_db is None:
        doubts.append(
            f"all readings are within one square of {STRETCH_M:g} m, so no stretch of road could "
            "be held out, and the intervals are too narrow"
        )
    if paths.heard.all() and any(fit.fitted != "nothing" for fit in calibration.fits):
        sigma_db = np.array([law.sigma_db for law in calibration.after])[paths.blocked.astype(int)]
        spare_db = paths.loss_db.max() - paths.mean_db(calibration.after)
        if (missing := ndtr(-spare_db / np.maximum(sigma_db, 0.01)).sum()) > 10:
            doubts.append(
                f"every reading was heard, but the laws predict about {missing:,.0f} that are "
                "weaker than the weakest one. If the log leaves out what was not heard, the laws "
                "are too optimistic; add those positions as rows with an empty level"
            )
    named = zip(calibration.test.server_names, calibration.server_offset_db, strict=True)
    offset_db = {name: own_db for name, own_db in named if own_db is not None}
    for name, own_db in offset_db.items():
        if abs(bias_db := own_db - median(offset_db.values())) > _LEAST_SERVER_BIAS_DB:
            doubts.append(
                f"the readings of the server {quoted(name)} are about {abs(bias_db):.0f} dB "
                f"{'weaker' if bias_db > 0 else 'stronger'} than the median of the servers; check "
                "its position, power and antenna"
            )
    return doubts
