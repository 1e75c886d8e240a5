"""Steps a second of cosim.gym, against Gymnasium's CartPole-v1.

Both are made by `gymnasium.make`, with its wrappers, and take uniformly random actions. The time
includes every reset, each to a new episode, but not the one recording of the traffic. The city is
the one that COSIM_CITY names, or else a generated centre. Both environments get the equipment of
the default plan. Contention-v0 has nr-v2x, and 100 kB twice a second from each vehicle.
"""

import os
import time
from collections.abc import Iterator
from itertools import count, cycle
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import cosim
from benchmarks.bench import Bench
from benchmarks.generated_city import generate_city
from benchmarks.measuring import Row

_LOAD = {"radio.profile": "nr-v2x", "plan.task_rate_per_s": 2, "task.size_kbyte": 100}
_ROUNDS = 5
_LEAST_STEPS = 20_000  # in a round, which ends with an episode
_CENTRE_M = 1500
_SAMPLING = {"start_s": 300, "interval_s": 11, "instances": 100}


def _steps_per_s(env: gymnasium.Env[Any, Any], seeds: Iterator[int]) -> float:
    env.action_space.seed(0)
    actions = cycle([env.action_space.sample().tolist() for _ in range(9973)])
    steps, started = 0, time.perf_counter()
    while steps < _LEAST_STEPS:
        # Seeding would be a large part of CartPole's short episodes, and training does not.
        env.reset(seed=None if steps else next(seeds))
        ended = False
        while not ended:
            _, _, terminated, truncated, _ = env.step(next(actions))
            steps, ended = steps + 1, terminated or truncated
    return steps / (time.perf_counter() - started)


def _against_cartpole(kind: str, name: str, scenario: cosim.Scenario) -> Row:
    """They take turns, and each one's best round counts."""
    own, seeds = gymnasium.make(f"cosim.gym:cosim/{kind}", scenario=scenario), count()
    envs = own, gymnasium.make("CartPole-v1")
    ours, theirs = np.max([[_steps_per_s(env, seeds) for env in envs] for _ in range(_ROUNDS)], 0)
    detail = f"{ours:,.0f} against {theirs:,.0f} steps a second"
    return Row(f"`{kind}` on {name}, against CartPole-v1", ours / theirs, "×", detail, 0.1)


def environment(bench: Bench) -> Iterator[Row]:
    road = cosim.load_scenario("urban", {"search.at": [62, 72]})
    yield _against_cartpole("Offloading-v0", "the urban road", road)
    town = cosim.load_scenario(cosim.plan("town"), _LOAD)
    yield _against_cartpole("Contention-v0", "the plan of the town", town)
    named = os.environ.get("COSIM_CITY")
    city = Path(named) if named else generate_city(_CENTRE_M, bench.folder / "gym-city")
    plan = cosim.plan(cosim.load_scenario(city, {"sampling": _SAMPLING}))
    name = f"the plan of {city.name if named else 'a generated centre'}"
    yield _against_cartpole("Offloading-v0", name, cosim.load_scenario(plan))
    yield _against_cartpole("Contention-v0", name, cosim.load_scenario(plan, _LOAD))
