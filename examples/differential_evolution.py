"""SciPy's differential evolution places the paper's panel, and is measured against the exact bound.

python examples/differential_evolution.py [SCENARIO]
"""

import sys

from scipy.optimize import differential_evolution

import cosim

problem = cosim.PlacementProblem(sys.argv[1] if len(sys.argv) > 1 else "highway")
found = differential_evolution(
    lambda placements: -problem.throughput(*placements),
    problem.bounds,
    seed=1,
    polish=False,  # The throughput is a step function, which has no gradient to follow.
    vectorized=True,  # A whole generation is scored in one call.
    updating="deferred",
)
height_m, tilt_deg = found.x
print(f"height {height_m:.2f} m, tilt {tilt_deg:.2f}°, after {problem.evaluations:,} placements")

bound = problem.solve(method="exact")["upper_bound"]
print(f"differential evolution: {-found.fun:.3f} tasks an instance")
print(f"no placement beats:     {bound:.3f}")
