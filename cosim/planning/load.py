"""A plan under a load: from the scenario's keys to the simulation, and back to the fields."""

from cosim.config.schema import Scenario
from cosim.planning.keys import radio_of
from optimizer.queueing.uplink import Rules


def rules_of(scenario: Scenario) -> Rules:
    radio, processors = radio_of(scenario), scenario.plan.server_capacity
    return Rules(
        radio.effective_bandwidth_hz,
        *radio.sinr_limits,
        rejection=10 ** (-scenario.radio.interference_rejection_db / 10),
        processors=-1 if processors is None else processors,
    )
