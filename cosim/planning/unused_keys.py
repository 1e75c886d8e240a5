"""The keys of the paper's model, which a user may set in the hope of changing a plan."""

from cosim.config.schema import Scenario
from cosim.observer import Observer

# Each with the plan's own key for the same wish, if it has one.
_COUNTERPARTS = {
    "servers.count": "plan.servers",
    "servers.capacity": "plan.server_capacity",
    "servers.height_m": "plan.pole_heights_m",
    "servers.positions": "plan.existing_servers",
    "servers.positions_lonlat": "plan.existing_servers",
    "radio.environment": "street.environment",
    "radio.vehicle_antenna_m": "street.vehicle_antenna_m",
    "ris.height_m": "plan.pole_heights_m",
    "ris.tilt_deg": "plan.tilts_deg",
    "ris.element_gain": "street.panel_efficiency",
    "ris.phases": "street.panel_beams",
    "search.at": "plan.existing_panels",
    "search.gap": "plan.gap",
    "search.time_limit_s": "plan.time_limit_s",
    **dict.fromkeys(("radio.path_loss_exponent", "radio.nlos_gain_db", "radio.los_a1"), ""),
    **dict.fromkeys(("radio.los_a2", "search.method", "search.tolerance"), ""),
}


def warn_of_unused_keys(scenario: Scenario, observer: Observer) -> None:
    """One file may serve both commands, so they are no error."""
    defaults = Scenario()
    for key, counterpart in _COUNTERPARTS.items():
        section, name = key.split(".")
        if getattr(getattr(scenario, section), name) != getattr(getattr(defaults, section), name):
            instead = f"; see {counterpart}" if counterpart else ""
            observer.warn(f"{key} is for `cosim run`, and changes nothing in a plan{instead}")
