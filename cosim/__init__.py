"""cosim: where to put reflecting surfaces and edge servers, so that vehicles' tasks finish in time.

`run` places one panel by the model of the RAISE paper, and `plan` chooses servers and panels for a
city. Both return a `Result`.

The names in `__all__` are the public interface. Each is imported on first use, which keeps NumPy,
Numba, Matplotlib and TraCI out of start-up.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cosim.version import __version__ as __version__

if TYPE_CHECKING:
    from cosim.commands.calibrate import calibrate
    from cosim.commands.explain import explain
    from cosim.commands.init import init
    from cosim.commands.inspect import inspect
    from cosim.commands.live import run_live
    from cosim.commands.load_result import load_result
    from cosim.commands.paper import paper
    from cosim.commands.placement_problem import PlacementProblem
    from cosim.commands.plan import plan
    from cosim.commands.planning_problem import PlanningProblem
    from cosim.commands.replay import replay
    from cosim.commands.run import run
    from cosim.commands.sweep import sweep
    from cosim.config.loading import load_scenario
    from cosim.config.schema import Scenario
    from cosim.editor.serving import edit
    from cosim.errors import CosimError, InputError
    from cosim.live.policies import LOCAL, Decision
    from cosim.live.session import LiveSession
    from cosim.live.tasks import Task
    from cosim.result import Result

__all__ = [
    "LOCAL",
    "CosimError",
    "Decision",
    "InputError",
    "LiveSession",
    "PlacementProblem",
    "PlanningProblem",
    "Result",
    "Scenario",
    "Task",
    "calibrate",
    "edit",
    "explain",
    "init",
    "inspect",
    "load_result",
    "load_scenario",
    "paper",
    "plan",
    "replay",
    "run",
    "run_live",
    "sweep",
]

_MODULE_OF = {
    "CosimError": "errors",
    "Decision": "live.policies",
    "InputError": "errors",
    "LOCAL": "live.policies",
    "LiveSession": "live.session",
    "PlacementProblem": "commands.placement_problem",
    "PlanningProblem": "commands.planning_problem",
    "Result": "result",
    "Scenario": "config.schema",
    "Task": "live.tasks",
    "calibrate": "commands.calibrate",
    "edit": "editor.serving",
    "explain": "commands.explain",
    "init": "commands.init",
    "inspect": "commands.inspect",
    "load_result": "commands.load_result",
    "load_scenario": "config.loading",
    "paper": "commands.paper",
    "plan": "commands.plan",
    "replay": "commands.replay",
    "run": "commands.run",
    "run_live": "commands.live",
    "sweep": "commands.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'cosim' has no attribute {name!r}")
    return getattr(import_module(f"cosim.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, *(name for name in globals() if name.startswith("__"))])
