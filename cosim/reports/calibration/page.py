"""The page of a calibration: the laws, the readings over distance, and the residuals on the map."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cosim.calibration.laws import FOLDS, KINDS, STRETCH_M, Calibration, Paths
from cosim.city.buildings.building_map import BuildingMap
from cosim.city.network import Network
from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text
from cosim.reports import palette
from cosim.reports.calibration import wording
from cosim.reports.chart import Axis, Chart
from cosim.reports.footprints import footprints_path
from cosim.reports.pages import Figure, write_page
from cosim.result import Result
from cosim.shares import percent
from optimizer.arrays import BoolArray, FloatArray
from optimizer.street.path_loss import Law

_MOST_DOTS = 10_000  # in one figure
_RESIDUAL_BANDS = (  # from, to, colour and label
    (-3, 3, palette.GREY, "within 3 dB"),
    (-9, -3, palette.SKY, "3 to 9 dB stronger"),
    (3, 9, palette.ORANGE, "3 to 9 dB weaker"),
    (-math.inf, -9, palette.BLUE, "over 9 dB stronger"),
    (9, math.inf, palette.RED, "over 9 dB weaker"),
)
_TERMS = [
    (
        "Clear, blocked",
        "Whether a building is on the straight line from the server to the vehicle.",
    ),
    ("Law", "The mean loss is the loss at 1 m, plus the slope for each factor of 10 in distance."),
    ("σ", "The standard deviation of the loss around that mean."),
    ("Floor", "The weakest level that the receiver hears."),
    (
        "Residual",
        "The measured loss minus the law's mean. If it is positive, the signal is weaker.",
    ),
    ("RMS error", "The root mean square of the residuals of the readings that were heard."),
    (
        "Held out",
        f"The roads are cut into stretches of {STRETCH_M:g} m, in {FOLDS} groups. Each group is "
        "predicted by laws that were fitted to the other groups.",
    ),
]


class _LogAxis(Axis):
    """Its values are lg of the distance, and its labels are the distances."""

    def ticks(self, most_steps: int = 6) -> list[tuple[float, str]]:
        factors = (1, 2, 5) if self.span <= 2 else (1, 3)
        values = (f * 10**power for power in range(math.ceil(self.high) + 1) for f in factors)
        shares = (((math.log10(value) - self.low) / self.span, value) for value in values)
        return [(share, f"{value:,}") for share, value in shares if 0 <= share <= 1]


def write_calibration_page(
    path: Path,
    result: Result,
    calibration: Calibration,
    scenario: Scenario,
    network: Network,
    buildings: BuildingMap,
) -> None:
    write_page(
        path,
        "calibration.html",
        title=wording.calibration_headline(result),
        subtitle=f"{wording.PAGE_MARK} {calibration.test.path.name}",
        summary=[_summary(result)],
        warnings=result["warnings"],
        caveats=_caveats(result, scenario),
        law_rows=_law_rows(result),
        error_rows=_error_rows(result),
        server_rows=[
            (s["name"], f"{s['readings']:,}", f"{s['heard']:,}", _decibels(s["offset_db"]))
            for s in result["servers"]
        ],
        over_distance=_distance_figures(calibration),
        on_the_map=[_map_figure(calibration, network, buildings)],
        terms=_TERMS,
        credit=scenario.origin.map_credit,
        scenario=scenario_text(scenario, "The calibrated scenario.", for_plan=True),
    )


def _summary(result: Result) -> str:
    clear, blocked = (result["fits"][kind]["readings"] for kind in KINDS)
    text = f"Of {result['readings']:,} readings, {clear:,} are clear and {blocked:,} are blocked."
    if unheard := result["readings"] - result["heard"]:
        text += (
            f" {unheard:,} were not heard. The fit counts those as weaker than the floor of "
            f"{result['floor_dbm']:g} dBm."
        )
    return f"{text} To plan with these laws, pass {Path(result['scenario']).name} to --scenario."


def _caveats(result: Result, scenario: Scenario) -> list[tuple[str, str]]:
    radio = scenario.radio
    caveats = [
        (
            "Frequency and distance.",
            f"The laws hold at {radio.frequency_ghz:g} GHz, and for the distances that were "
            "measured. A plan also uses them at other distances.",
        ),
        (
            "Other vehicles.",
            "A plan adds the loss of a vehicle in the way to the clear law. If the test was made "
            "in dense traffic, a part of that loss counts twice.",
        ),
    ]
    if result["column"] == "rssi_dbm":
        gain_db = 10 * math.log10(radio.effective_gain)
        text = (
            f"Each loss is {radio.tx_power_dbm:g} dBm of power, plus {gain_db:.3g} dB of antenna "
            "gains, minus the reading. An error in those numbers shifts both laws."
        )
        caveats.append(("Radio.", text))
    if scenario.trees.files:
        text = "Their loss is subtracted from the clear readings, because a plan adds it again."
        caveats.append(("Trees.", text))
    return caveats


def _decibels(value: float | None) -> str:
    return "–" if value is None else f"{value:.1f} dB"


def _law_rows(result: Result) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for kind, fit in result["fits"].items():
        rows.append((f"{kind.capitalize()}, before", *(f"{v:.1f}" for v in fit["before"]), "", ""))
        state = {"all": "fitted", "level": "fitted with its slope kept", "nothing": "not fitted"}
        covered = "{:,.0f} to {:,.0f} m".format(*fit["distance_m"]) if fit["heard"] else "–"
        estimates = map(wording.estimate_text, fit["after"], fit["interval_95"])
        heard = f"{fit['heard']:,} of {fit['readings']:,}"
        rows.append((f"{kind.capitalize()}, {state[fit['fitted']]}", *estimates, heard, covered))
    return rows


def _error_rows(result: Result) -> list[tuple[str, ...]]:
    errors: dict[str, Any] = {kind: fit["rmse_db"] for kind, fit in result["fits"].items()}
    rows = [
        (f"RMS error of {name} readings", *map(_decibels, rmse_db.values()))
        for name, rmse_db in {"all": result["rmse_db"], **errors}.items()
    ]
    if (right := result["heard_as_predicted"])["after"] is not None:
        shares = ("–" if share is None else percent(share) for share in right.values())
        rows.append(("Correctly predicted as heard or not heard", *shares))
    return rows


def _thinned(points: FloatArray, rows: BoolArray) -> FloatArray:
    """The points of these rows, from the same even sample of all points for any rows."""
    step = 1 + len(points) // _MOST_DOTS
    return points[::step][rows[::step]]


def _distance_figures(calibration: Calibration) -> list[Figure]:
    paths, figures = calibration.paths, []
    lg_d = np.log10(paths.distance_m)
    x = _LogAxis("Distance (m)", max(lg_d.min() - 0.2, 0), lg_d.max() + 0.2)
    y = Axis("Path loss (dB)", paths.loss_db.min() - 5, paths.loss_db.max() + 15)
    for kind, before, fit in zip(KINDS, calibration.before, calibration.fits, strict=True):
        own = paths.of_kind(kind)
        chart = _distance_chart(
            Chart(x, y), own, before, fit.law if fit.fitted != "nothing" else None
        )
        caption = "" if len(own.heard) else "There are no such readings."
        if not own.heard.all():
            caption = (
                "A reading that was not heard is drawn at the floor, and its loss is higher. So "
                "near the floor, the fitted law lies above the readings that were heard."
            )
        figures.append(Figure(f"{kind.capitalize()} readings", chart, caption))
    return figures


def _distance_chart(chart: Chart, paths: Paths, before: Law, fitted: Law | None) -> Chart:
    points = np.column_stack([np.log10(paths.distance_m), paths.loss_db])
    for rows, colour, label in (
        (paths.heard, palette.SKY, "heard"),
        (~paths.heard, palette.PALE_GREY, "not heard"),
    ):
        if rows.any():
            chart.dots(_thinned(points, rows), colour, label, width=3)
    ends = np.array([chart.x.low, chart.x.high])

    def line(law: Law, shift_db: float = 0) -> FloatArray:
        return np.column_stack([ends, law.mean_db(10**ends) + shift_db])

    chart.line(line(before), palette.RED, "before")
    if fitted is not None:
        chart.line(line(fitted), palette.INK, "fitted")
        chart.line(line(fitted, fitted.sigma_db), palette.INK, "fitted ± σ", dashed=True)
        chart.line(line(fitted, -fitted.sigma_db), palette.INK, dashed=True)
    return chart


def _map_figure(calibration: Calibration, network: Network, buildings: BuildingMap) -> Figure:
    test, residual_db = calibration.test, calibration.residual_db
    shown_m = np.vstack([test.xy_m, test.server_m[:, :2]])
    centre_m, size_m = (shown_m.min(axis=0) + shown_m.max(axis=0)) / 2, np.ptp(shown_m, axis=0)
    size_m = 1.06 * np.maximum(size_m, [0.9 * size_m[1], 0.4 * size_m[0]]) + 40
    low_m, high_m = centre_m - size_m / 2, centre_m + size_m / 2
    axes = (Axis(f"{name} (m)", *ends) for name, *ends in zip("xy", low_m, high_m, strict=True))
    chart, segments_m = Chart.to_scale(*axes), network.segments_m
    in_view = ((segments_m.max(axis=1) >= low_m) & (segments_m.min(axis=1) <= high_m)).all(axis=1)
    chart.lanes(segments_m[in_view], network.width_m[in_view], palette.STREET, "")
    footprints = buildings.footprints[buildings.index.query(shapely.box(*low_m, *high_m))]
    if len(footprints):
        chart.fill(footprints_path(footprints, chart.units), palette.BUILDING, "building")
    if (unheard := ~test.heard & (residual_db <= 0)).any():
        chart.dots(
            _thinned(test.xy_m, unheard), palette.PALE_GREY, "not heard, as predicted", width=2
        )
    for low_db, high_db, colour, label in _RESIDUAL_BANDS:
        rows = test.heard & (low_db <= residual_db) & (residual_db < high_db)
        chart.dots(_thinned(test.xy_m, rows), colour, label)
    if (missed := ~test.heard & ~unheard).any():
        chart.dots(_thinned(test.xy_m, missed), palette.PURPLE, "not heard, against the prediction")
    chart.symbols(test.server_m[:, :2], "square", palette.INK, "server")
    for name, server_m in zip(test.server_names, test.server_m, strict=True):
        chart.text(server_m[:2], name[:20], (0, -11))
    caption = (
        "Each reading is compared with the fitted law. A whole street in one colour suggests a "
        "cause that the map lacks, such as trees, a hill or a building. Far from a server, only "
        "the stronger readings are heard, so blue dots among unheard ones are normal."
    )
    return Figure("Residuals on the map", chart, caption)
