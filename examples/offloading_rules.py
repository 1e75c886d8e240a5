"""Rule-based baselines for cosim/Offloading-v0, with and without the action mask.

The rule is tuned on one traffic, and all policies are compared on another, with other tasks.

python examples/offloading_rules.py [EPISODES]
"""

import sys
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import cosim
from cosim.gym import OffloadingEnv

Policy = Callable[[Any], Any]  # from an observation to an action

# More tasks than slots. A map holds its slot for several steps, and only alerts fit on board.
KEYS = {
    "search.at": [62, 72],
    "servers.capacity": 1,
    "live": {"task_rate_per_s": 8, "local_tflops": 0.5, "duration_s": 30},
    "task.classes": [
        {"name": "alert", "share": 1, "size_bits": 8e6, "workload_gflop": 40},
        {"name": "camera", "share": 2},
        {"name": "map", "share": 1, "size_bits": 8e7, "workload_gflop": 2000, "deadline_s": 0.6},
    ],
}
SERVERS = 4
ON_BOARD, DROP = SERVERS, SERVERS + 1


def environment(traffic_seed: int) -> OffloadingEnv:
    return OffloadingEnv(cosim.load_scenario("urban", {**KEYS, "seed": traffic_seed}))


def threshold_rule(observation: Any, least: float, takes_maps: bool) -> int:
    """On board if that is in time, or else the best free server whose probability is enough."""
    probability = observation[:SERVERS] * (observation[SERVERS : 2 * SERVERS] > 0)
    if observation[4 * SERVERS] <= 0.5:
        return ON_BOARD
    is_wanted = takes_maps or observation[4 * SERVERS + 3] < 1  # A map has the longest deadline.
    return int(probability.argmax()) if is_wanted and probability.max() >= least else DROP


def reward(env: OffloadingEnv, policy: Policy, seed: int) -> float:
    (observation, _), total, ended = env.reset(seed=seed), 0.0, False
    while not ended:
        observation, gained, ended, _, _ = env.step(policy(observation))
        total += gained
    return total


def main(episodes: int = 20, learnt: Policy | None = None) -> None:
    tuning = environment(traffic_seed=1)
    rules = [
        partial(threshold_rule, least=least, takes_maps=takes_maps)
        for least, takes_maps in product((0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75), (False, True))
    ]
    seeds = range(max(1, episodes // 4))
    tuned = max(rules, key=lambda rule: sum(reward(tuning, rule, seed) for seed in seeds))
    print(f"The tuned rule has {tuned.keywords}")

    env, rng = environment(traffic_seed=2), np.random.default_rng(0)
    policies: dict[str, Policy] = {
        "random": lambda _: rng.integers(SERVERS + 2),
        "rule within the mask": partial(threshold_rule, least=0.75, takes_maps=False),
        "tuned rule": tuned,
        **({"PPO": learnt} if learnt else {}),
    }
    rows = []
    for seed in range(1000, 1000 + episodes):
        row = {name: reward(env, policy, seed) for name, policy in policies.items()}
        for name in ("greedy", "optimal"):
            row[name] = cosim.run_live(env.episode_scenario(), policy=name)["completed"]
        rows.append(row | {"bound": env.hindsight_bound(), "all tasks": env.summary()["tasks"]})
    print("Completed tasks in an episode, and the difference from the tuned rule")
    for name in rows[0]:
        lead = np.array([row[name] - row["tuned rule"] for row in rows])
        mean, error = np.mean([row[name] for row in rows]), lead.std(ddof=1) / np.sqrt(episodes)
        print(f"{name + ':':22}{mean:7.1f}  {lead.mean():+.1f} ± {error:.1f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
