"""cosim: where to mount a reflecting surface so that the most vehicles reach edge servers in time.

The names in `__all__` are the public interface. Each is imported on first use, which keeps NumPy,
Numba, Matplotlib and TraCI out of start-up.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.config.loading import load_scenario
    from cosim.config.schema import Scenario
    from cosim.config.writing import init
    from cosim.errors import CosimError, InputError
    from cosim.live.policies import Decision
    from cosim.live.running import run_live
    from cosim.live.session import LiveSession
    from cosim.live.tasks import Task
    from cosim.studies.explaining import explain
    from cosim.studies.inspection import inspect
    from cosim.studies.paper.study import paper
    from cosim.studies.running import replay, run
    from cosim.studies.sweeps.sweeping import sweep

__version__ = "0.1.0"
__all__ = [
    "CosimError",
    "Decision",
    "InputError",
    "LiveSession",
    "Scenario",
    "Task",
    "explain",
    "init",
    "inspect",
    "load_scenario",
    "paper",
    "replay",
    "run",
    "run_live",
    "sweep",
]

_MODULE_OF = {
    "CosimError": "errors",
    "Decision": "live.policies",
    "InputError": "errors",
    "LiveSession": "live.session",
    "Scenario": "config.schema",
    "Task": "live.tasks",
    "explain": "studies.explaining",
    "init": "config.writing",
    "inspect": "studies.inspection",
    "load_scenario": "config.loading",
    "paper": "studies.paper.study",
    "replay": "studies.running",
    "run": "studies.running",
    "run_live": "live.running",
    "sweep": "studies.sweeps.sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(import_module(f"cosim.{_MODULE_OF[name]}"), name)
