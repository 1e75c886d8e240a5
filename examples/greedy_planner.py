"""A greedy planner chooses servers and then panels, and is measured against the bound on any plan.

python examples/greedy_planner.py [SCENARIO]
"""

import sys
from typing import Any

import numpy as np

import cosim

SERVERS, PANELS = 3, 6

problem = cosim.PlanningProblem(sys.argv[1] if len(sys.argv) > 1 else "town")
unserved = np.ones(len(problem.tasks))


def pick(count: int, candidates: Any, links: Any) -> Any:
    """In turn, the candidate on a free mount that reaches the most tasks that are left."""
    chosen, is_free = [], np.ones(len(candidates), bool)
    for _ in range(count):
        gains = unserved @ links * is_free
        if not gains.any():
            break
        chosen.append(best := gains.argmax())
        unserved[links[:, [best]].nonzero()[0]] = 0
        is_free &= candidates["place"].to_numpy() != candidates["place"].iloc[best]
    return candidates.iloc[chosen]


servers = pick(SERVERS, problem.mounts, problem.server_links())
panels = pick(PANELS, *problem.panel_links(servers))
greedy = problem.evaluate(servers, panels)  # which, unlike `pick`, knows that a panel can be full

best = problem.solve(servers=SERVERS, panels=PANELS, joint=True)
print(f"Tasks an instance, with {SERVERS} servers and {PANELS} panels")
print(f"greedy:        {greedy['throughput']:.2f}")
print(f"cosim, joint:  {best['throughput']:.2f}")
print(f"no plan beats: {best['overall_bound']:.2f}")
