"""Trains PPO, with no action mask, and compares it with the baselines of one environment.

pip install gymnasium stable-baselines3
python -m examples.train_ppo offloading_rules
python -m examples.train_ppo power_control
"""

import importlib
import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

TRAINING_STEPS = 1_000_000

example = importlib.import_module(f"examples.{sys.argv[1]}")
torch.set_num_threads(1)
envs = make_vec_env(lambda: example.environment(traffic_seed=1), n_envs=16, seed=1)
# A decision affects about the next 40 tasks at most, so later rewards are only noise.
model = PPO(
    "MlpPolicy",
    envs,
    learning_rate=lambda share_left: 2e-3 * share_left,
    n_steps=256,
    batch_size=512,
    n_epochs=4,
    gamma=0.98,
    gae_lambda=0.9,
    seed=1,
)
model.learn(TRAINING_STEPS)
example.main(learnt=lambda observation: model.predict(observation, deterministic=True)[0])
