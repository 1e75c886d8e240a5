"""What a plan rests on, and what it serves if that is wrong."""

from collections.abc import Mapping
from typing import Any

from cosim.config.schema import Scenario
from cosim.reports.notes import MADE_UP_TRAFFIC, STREET_MODEL, Caveat
from cosim.reports.plan.wording import points
from cosim.reports.wording import counted

_DOUBTS = {
    "panels_6_db_worse": "Panels 6 dB weaker (a quarter of the power)",
    "panels_11_db_worse": "Panels 11 dB weaker (a thirteenth of the power)",
    "panels_turned_5_deg": "Every panel turned by 5°, to its worse side",
    "assumed_heights_halved": "Assumed building heights halved",
    "assumed_heights_doubled": "Assumed building heights doubled",
}


def plan_caveats(result: Mapping[str, Any], scenario: Scenario) -> list[Caveat]:
    caveats = [MADE_UP_TRAFFIC if result["origin"]["made_up_traffic"] else _given_traffic(result)]
    count, assumed = result["buildings"]["count"], result["buildings"]["assumed_height"]
    if not count:
        caveats.append(("There are no buildings.", "In a built-up area, far less would be served."))
    elif assumed:
        text = (
            f"The map gives none for {assumed:,} of {counted(count, 'building')}, which are taken "
            f"to be {scenario.buildings.default_height_m:g} m high."
        )
        caveats.append(("Some heights are assumed.", text))
    if result["panels"]:
        weaker = result["if_wrong"]["panels_11_db_worse"]["share"] - result["direct_only"]["share"]
        text = (
            "Measured ones have reflected far less than an ideal one. With a thirteenth of the "
            f"power assumed here, they would add {points(weaker)}."
        )
        caveats.append(("Real panels may be weaker.", text))
    return [*caveats, STREET_MODEL]


def _given_traffic(result: Mapping[str, Any]) -> Caveat:
    return (
        "The plan fits the traffic that it was given.",
        f"That is {counted(result['instances'], 'snapshot')}. If those trips were not counted on "
        "the street, or other hours differ, other places may be better.",
    )


def doubt_table(result: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Its columns and rows. There is no row if no doubt touches this plan."""
    cases = {
        text: result["if_wrong"][key] for key, text in _DOUBTS.items() if key in result["if_wrong"]
    }
    rows = []
    for text, case in (
        ({"As assumed": result} | cases).items() if cases and result["assigned"] else ()
    ):
        alone = case.get("direct_only", result["direct_only"])
        change = "" if case is result else f"{100 * (case['share'] - result['share']):+z.1f}"
        added = f"{100 * (case['share'] - alone['share']):z.1f}"
        rows.append([text, f"{case['share']:.1%}", change, added])
    columns = ["Case", "Served", "Change (points)", "Panels add (points)"]
    kept = len(columns) - (not result["panels"])
    return columns[:kept], [row[:kept] for row in rows]
