"""Gymnasium environments. The import registers `cosim/Offloading-v0` and `cosim/Contention-v0`.

>>> env = gymnasium.make("cosim.gym:cosim/Offloading-v0", scenario=scenario)
"""

from importlib.util import find_spec

if find_spec("gymnasium") is None:
    raise ImportError("cosim.gym needs the gym extra: pip install gymnasium")

import gymnasium

from cosim.gym.contention import ContentionEnv
from cosim.gym.environment import OffloadingEnv

__all__ = ["ContentionEnv", "OffloadingEnv"]

gymnasium.register("cosim/Offloading-v0", entry_point="cosim.gym:OffloadingEnv")
gymnasium.register("cosim/Contention-v0", entry_point="cosim.gym:ContentionEnv")
