"""Trains MaskablePPO to offload on the urban road, and compares it with baselines and the bound.

pip install gymnasium sb3-contrib
python examples/train_ppo.py
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env

import cosim
from cosim.gym import OffloadingEnv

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
TRAINING_STEPS = 1_000_000
HELD_OUT_SEEDS = range(1000, 1020)


def completed(env: OffloadingEnv, seed: int, act: Callable[[Any, Any], Any]) -> float:
    (observation, _), total, ended = env.reset(seed=seed), 0.0, False
    while not ended:
        observation, reward, ended, _, _ = env.step(act(observation, env.action_masks()))
        total += reward
    return total


def main() -> None:
    torch.set_num_threads(1)
    training = cosim.load_scenario("urban", {**KEYS, "seed": 1})
    envs = make_vec_env(
        lambda: gymnasium.make("cosim/Offloading-v0", scenario=training), n_envs=16, seed=1
    )
    # A slot is held for some 40 decisions at most, so rewards further off are only noise.
    model = MaskablePPO(
        "MlpPolicy", envs, n_steps=256, batch_size=512, n_epochs=4, gamma=0.98, seed=1
    )
    model.learn(TRAINING_STEPS)

    def trained(observation: Any, mask: Any) -> Any:
        return model.predict(observation, action_masks=mask, deterministic=True)[0]

    def at_random(observation: Any, mask: Any) -> Any:
        useful = np.flatnonzero(mask[:-1])  # It drops a task only when it must.
        return rng.choice(useful) if len(useful) else len(mask) - 1

    def no_maps(observation: Any, mask: Any) -> Any:
        """On board if in time, else the likeliest server, but never a map."""
        servers = len(mask) - 2
        chance, is_map = observation[:servers] * mask[:servers], observation[4 * servers + 3] == 1
        if mask[servers]:
            return servers
        return chance.argmax() if chance.any() and not is_map else servers + 1

    # Other traffic, and other tasks.
    env = OffloadingEnv(cosim.load_scenario("urban", {**KEYS, "seed": 2}))
    rng, counts = np.random.default_rng(0), defaultdict[str, list[float]](list)
    for seed in HELD_OUT_SEEDS:
        counts["random"].append(completed(env, seed, at_random))
        for name, policy in (("nearest", "greedy"), ("optimal", "optimal")):
            counts[name].append(cosim.run_live(env.episode_scenario(), policy=policy)["completed"])
        counts["no maps"].append(completed(env, seed, no_maps))
        counts["MaskablePPO"].append(completed(env, seed, trained))
        counts["bound"].append(env.hindsight_bound())
        counts["all tasks"].append(env.summary()["tasks"])
    for name, own in counts.items():
        lead = np.subtract(own, counts["optimal"])
        error = lead.std(ddof=1) / np.sqrt(len(lead))
        print(f"{name:12}{np.mean(own):8.1f} tasks, {lead.mean():+.1f} ± {error:.1f} on optimal")


if __name__ == "__main__":
    main()
