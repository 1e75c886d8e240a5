"""A link's budget in the street model, as named terms in dB that add up to its SNR."""

import math

import numpy as np

from cosim.config.schema import Scenario
from optimizer.street.budget import Budget
from optimizer.street.radio import StreetRadio

Term = tuple[str, float]


def terms_of(budget: Budget, stay: int, radio: StreetRadio, scenario: Scenario) -> list[Term]:
    """Of one stay. A term is −∞ where it lets nothing through."""
    stays = budget.stays
    distance_m, blocked = float(stays.distance_m[stay]), bool(stays.blocked[stay])
    terms = [
        ("transmit power (dBm)", radio.tx_power_dbm),
        ("antenna gains", 10 * math.log10(radio.antenna_gain)),
    ]
    if (onward := budget.server_leg) is None:
        law = "behind a building" if blocked else f"in the clear ({scenario.street.environment})"
        law = "out of range" if distance_m > radio.range_m else law
        terms.append((f"direct path of {distance_m:.1f} m, {law}", -stays.path_loss_db[stay]))
    else:
        height_m, width_m = radio.panel_sides_m
        panel = (
            f"panel of {height_m:.2f} × {width_m:.2f} m, efficiency {radio.panel_efficiency:g}, "
            f"one of {radio.panel_beams} beams"
        )
        terms.append((panel, 10 * math.log10(radio.aperture_gain_m4)))
        terms += _leg_terms("vehicle", distance_m, float(stays.cosine[stay]), blocked, radio)
        cosine = math.cos(math.radians(onward.angle_deg))
        terms += _leg_terms("server", onward.distance_m, cosine, onward.building is not None, radio)
    if stays.shade_loss_db[stay]:
        terms.append(("shaded by a vehicle", -stays.shade_loss_db[stay]))
    return [*terms, (f"noise of {radio.noise_dbm:g} dBm", -radio.noise_dbm)]


def _leg_terms(
    end: str, distance_m: float, cosine: float, blocked: bool, radio: StreetRadio
) -> list[Term]:
    spreading = float(radio.panel_leg_gain(np.array([distance_m]), np.ones(1))[0])
    reach = "" if spreading else ", out of range"
    angle = f"{math.degrees(math.acos(min(1, cosine))):.1f}° off the normal"
    return [
        (f"{end} leg: path of {distance_m:.1f} m{reach}", _db(spreading)),
        (f"{end} leg: {angle if cosine > 0 else 'behind the panel'}", _db(cosine)),
        *[(f"{end} leg: behind a building", -math.inf)] * blocked,
    ]


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf
