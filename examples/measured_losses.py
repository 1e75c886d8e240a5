"""A plan under a table of path losses, such as a drive test gives, beside one under TR 37.885.

The values in made_up_losses.csv are made up, for 5.9 GHz. Put your measurements in their place.

python examples/measured_losses.py [SCENARIO]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import cosim

TABLE = np.genfromtxt(Path(__file__).with_name("made_up_losses.csv"), delimiter=",", names=True)


def table_loss(legs: Any) -> tuple[Any, Any]:
    """The mean loss and its σ in dB, for each leg. Between rows, it is linear in log distance."""
    los_db, nlos_db, nlosv_db = (
        np.interp(np.log(legs.distance_m), np.log(TABLE["distance_m"]), TABLE[column])
        for column in ("los_db", "nlos_db", "nlosv_db")
    )
    states = [legs.blocked, legs.shaded]  # by a building, and by another vehicle
    return np.select(states, [nlos_db, nlosv_db], los_db), np.select(states, [6.0, 5.0], 3.0)


scenario = sys.argv[1] if len(sys.argv) > 1 else "town"
standard = cosim.plan(scenario)
problem = cosim.PlanningProblem(scenario, path_loss=table_loss)
own = problem.solve()
rescored = problem.evaluate(standard["servers"], standard["panels"])

print("Tasks an instance")
print(f"chosen and scored by TR 37.885:           {standard['throughput']:.2f}")
print(f"chosen by TR 37.885, scored by the table: {rescored['throughput']:.2f}")
print(f"chosen and scored by the table:           {own['throughput']:.2f}")
