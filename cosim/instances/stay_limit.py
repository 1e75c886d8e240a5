"""The limit on the cells that one upload may cross.

It stands apart from `road_grid`, as it is checked before SUMO starts and must not import Numba.
"""

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.limits import MAX_STAYS


def check_stays(scenario: Scenario) -> None:
    """Refuse before SUMO starts what the built-in road's fastest cars are sure to exceed."""
    fastest_m_per_s = scenario.traffic.speed_kmh[1] / 3.6
    cells = scenario.task.longest_window_s * fastest_m_per_s / scenario.road_grid.cell_m
    if scenario.on_built_in_road and cells > MAX_STAYS:
        raise too_many_stays(f"a car at {scenario.traffic.speed_kmh[1]:g} km/h")


def too_many_stays(who: str) -> InputError:
    return InputError(
        f"{who} crosses more than the limit of {MAX_STAYS} cells during one upload; "
        "raise road_grid.cell_m or shorten task.deadline_s"
    )
