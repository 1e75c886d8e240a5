"""Steps a second of cosim.gym, against Gymnasium's CartPole-v1.

Both are made by `gymnasium.make`, with its wrappers, and take uniformly random actions. The time
includes every reset, each to a new episode, but not the one recording of the traffic. The plan is
the default one of the city that COSIM_CITY names, or else of a generated centre.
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

_NAME = "cosim.gym:cosim/Offloading-v0"
_ROUNDS = 5
_LEAST_STEPS = 20_000  # in a round, which ends with an episode
_CENTRE_M = 1500
_SAMPLING = {"start_s": 300, "interval_s": 11, "instances": 100}


def _steps_per_s(env: gymnasium.Env[Any, Any], seeds: Iterator[int]) -> float:
    assert isinstance(env.action_space, gymnasium.spaces.Discrete)
    actions = cycle(np.random.default_rng(0).integers(env.action_space.n, size=9973).tolist())
    steps, started = 0, time.perf_counter()
    while steps < _LEAST_STEPS:
        # Seeding would be a large part of CartPole's short episodes, and training does not.
        env.reset(seed=None if steps else next(seeds))
        ended = False
        while not ended:
            _, _, terminated, truncated, _ = env.step(next(actions))
            steps, ended = steps + 1, terminated or truncated
    return steps / (time.perf_counter() - started)


def _against_cartpole(name: str, scenario: cosim.Scenario) -> Row:
    """They take turns, and each one's best round counts."""
    envs, seeds = (gymnasium.make(_NAME, scenario=scenario), gymnasium.make("CartPole-v1")), count()
    ours, theirs = np.max([[_steps_per_s(env, seeds) for env in envs] for _ in range(_ROUNDS)], 0)
    detail = f"{ours:,.0f} against {theirs:,.0f} steps a second"
    return Row(f"`cosim.gym` on {name}, against CartPole-v1", ours / theirs, "×", detail, 0.1)


def environment(bench: Bench) -> Iterator[Row]:
    yield _against_cartpole("the urban road", cosim.load_scenario("urban", {"search.at": [62, 72]}))
    named = os.environ.get("COSIM_CITY")
    city = Path(named) if named else generate_city(_CENTRE_M, bench.folder / "gym-city")
    plan = cosim.plan(cosim.load_scenario(city, {"sampling": _SAMPLING}))
    name = city.name if named else "a generated centre"
    yield _against_cartpole(f"the plan of {name}", cosim.load_scenario(plan))
