"""Power control against fixed power in cosim/Contention-v0.

Six servers along the town's avenue share one channel. At full power, the vehicles on the avenue
interfere with the weak uploads from the side streets.

The rules are tuned on one traffic, and all policies are compared on another, with other tasks.

python examples/power_control.py [EPISODES]
"""

import sys
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import cosim
from cosim.gym import ContentionEnv

Policy = Callable[[Any], Any]  # from an observation to an action

SERVERS_M = [[x_m, -10, 6] for x_m in range(-375, 376, 150)]
SERVERS, DROP, LEVELS_DB = len(SERVERS_M), len(SERVERS_M) + 1, np.array([0, -5, -10, -15])
KEYS = {
    "radio.profile": "nr-v2x",
    "task.size_kbyte": 100,
    "plan": {"task_rate_per_s": 6, "existing_servers": SERVERS_M, "area": [-450, -120, 450, 120]},
    "live": {"duration_s": 10, "power_levels_db": LEVELS_DB.tolist(), "energy_price": 10},
}


def environment(traffic_seed: int) -> ContentionEnv:
    return ContentionEnv(cosim.load_scenario("town", {**KEYS, "seed": traffic_seed}))


def fixed_power(observation: Any, level: int) -> list[int]:
    """The strongest server. At level 0, this is the rule of `cosim plan` and `cosim live`."""
    return [observation[:SERVERS].argmax(), level]


def power_control(observation: Any, target_db: float, least_db: float = -np.inf) -> list[int]:
    """The strongest server, at the lowest power that reaches the target SNR.

    A task with an SINR below `least_db` is dropped, because its upload would take much airtime.
    """
    server = observation[:SERVERS].argmax()
    snr_db, interference_db = 100 * observation[server] - 20, 100 * observation[SERVERS + server]
    level = int(np.count_nonzero(snr_db + LEVELS_DB[1:] >= target_db))
    return [server if snr_db - interference_db >= least_db else DROP, level]


def play(env: ContentionEnv, policy: Policy, seed: int) -> tuple[float, float, float]:
    """The episode's reward, its delivered share, and its energy in joules."""
    (observation, _), ended = env.reset(seed=seed), False
    while not ended:
        observation, _, ended, _, _ = env.step(policy(observation))
    summary = env.summary()
    return summary["reward"], summary["completed"] / summary["tasks"], summary["energy_j"]


def main(episodes: int = 20, learnt: Policy | None = None) -> None:
    tuning, seeds = environment(traffic_seed=1), range(max(1, episodes // 4))

    def tuned(rule: Callable[..., Any], **choices: tuple[int, ...]) -> Policy:
        settings = (dict(zip(choices, each, strict=True)) for each in product(*choices.values()))
        rules = (partial(rule, **each) for each in settings)
        best = max(rules, key=lambda each: sum(play(tuning, each, seed)[0] for seed in seeds))
        print(f"The tuned {rule.__name__} has {best.keywords}")
        return best

    env, targets_db = environment(traffic_seed=2), (15, 20, 25, 30)
    env.action_space.seed(0)
    policies: dict[str, Policy] = {
        "random": lambda _: env.action_space.sample(),
        "full power": partial(fixed_power, level=0),
        "best fixed power": tuned(fixed_power, level=(0, 1, 2, 3)),
        "power control": tuned(power_control, target_db=targets_db),
        "with admission": tuned(power_control, target_db=targets_db, least_db=(-5, 0, 5)),
        **({"PPO": learnt} if learnt else {}),
    }
    results = {
        name: np.array([play(env, policy, seed) for seed in range(1000, 1000 + episodes)])
        for name, policy in policies.items()
    }
    print("The reward of an episode, its difference from full power, the share and the energy")
    for name, own in results.items():
        (reward, share, energy_j), lead = own.mean(axis=0), (own - results["full power"])[:, 0]
        difference = f"{lead.mean():+.1f} ± {lead.std(ddof=1) / np.sqrt(episodes):.1f}"
        print(f"{name + ':':18}{reward:7.1f}{difference:>17}{share:8.1%}{energy_j:7.1f} J")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
