"""A calibration in words, for the terminal, the page, the scenario file and notebooks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.city.readers.opening import plain_name
from cosim.config.schema import Scenario
from cosim.result import Facts, Result, Views
from cosim.shares import percent

PAGE_MARK = "Path loss fitted to the drive test"  # It starts the subtitle of every such page.

Fields = Mapping[str, Any]


def calibration_headline(result: Fields) -> str:
    if all(fit["fitted"] == "nothing" for fit in result["fits"].values()):
        return "No law could be fitted to these readings"
    error_db = result["rmse_db"]
    return (
        f"The fitted laws have an RMS error of {error_db['after']:.1f} dB; the earlier ones had "
        f"{error_db['before']:.1f} dB"
    )


def calibration_facts(result: Fields) -> Facts:
    unheard = result["readings"] - result["heard"]
    readings = f"{result['readings']:,}, all heard"
    if unheard:
        readings = (
            f"{result['readings']:,}, of which {unheard:,} were not heard at the floor of "
            f"{result['floor_dbm']:g} dBm"
        )
    facts = [("Readings", readings)]
    for kind, fit in result["fits"].items():
        facts.append((f"{kind.capitalize()} law", law_text(fit)))
        if fit["fitted"] != "nothing":
            near_m, far_m = fit["distance_m"]
            basis = f"{fit['heard']:,} heard readings, from {near_m:,.0f} to {far_m:,.0f} m"
            facts.append(("  based on", basis))
    if (held_out_db := result["rmse_db"]["held_out"]) is not None:
        stretches = f"{result['stretches']:,} stretches of road"
        facts.append(("Held out", f"an RMS error of {held_out_db:.1f} dB, over {stretches}"))
    if (right := result["heard_as_predicted"])["after"] is not None:
        shares = f"{percent(right['after'])} of the readings; before, {percent(right['before'])}"
        facts.append(("Heard or not", f"predicted correctly for {shares}"))
    return facts


def law_text(fit: Fields) -> str:
    at_1_m, slope, sigma = map(estimate_text, fit["after"], fit["interval_95"])
    text = f"{at_1_m} dB at 1 m, {slope} dB a decade, σ {sigma} dB"
    remarks = {"all": "", "level": " (the slope is kept)", "nothing": " (not fitted)"}
    return text + remarks[fit["fitted"]]


def estimate_text(value: float, interval: list[float] | None) -> str:
    return f"{value:.1f}" + (f" ± {interval[1] - value:.1f}" if interval else "")


def file_notes(result: Fields, drive_test: Path) -> list[str]:
    """Comment lines for the top of the calibrated scenario."""
    notes = [
        f"The laws are fitted to {drive_test.name}. They hold at {result['frequency_ghz']:g} GHz "
        "only, and do not change with radio.frequency_ghz.",
        *(f"{label.strip().capitalize()}: {text}." for label, text in calibration_facts(result)),
        *(f"Warning: {warning}" for warning in result["warnings"]),
    ]
    return list(map(plain_name, notes))


def scenario_warnings(scenario: Scenario, column: str) -> list[str]:
    """About keys that change what the fitted laws mean."""
    warnings = []
    if column == "rssi_dbm" and scenario.radio.has_papers_link_budget:
        warnings.append(
            "levels become losses through the scenario's radio, which has the default power of "
            f"{scenario.radio.tx_power_dbm:g} dBm and the default antenna gains. If the test used "
            "others, set radio.tx_power_dbm, radio.vehicle_gain_dbi and radio.server_gain_dbi"
        )
    if scenario.street.reflections:
        warnings.append(
            "a measured blocked law includes the reflections from walls, and street.reflections "
            "adds them again; set it to 0 in the calibrated scenario"
        )
    if scenario.plan.own_path_loss:
        warnings.append("plan.own_path_loss replaces both laws; set it to null to use them")
    return warnings


class CalibrationViews(Views):
    def __init__(self, calibrated: Scenario) -> None:
        self._calibrated = calibrated

    def as_scenario(self, result: Result) -> Scenario:
        return self._calibrated

    def summary(self, result: Result) -> tuple[str, Facts]:
        return calibration_headline(result), calibration_facts(result)
