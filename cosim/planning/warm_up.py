"""A plan for one street corner. Making it loads or compiles the kernels that a city needs."""

from collections.abc import Callable
from functools import cache

import numpy as np
import shapely

from cosim.config.plan_keys import PlanKeys
from cosim.config.schema import Scenario
from cosim.planning.case import build_case
from cosim.planning.spectrum import erlang_b
from cosim.traffic.snapshot import Frame
from optimizer.location.problem import Question
from optimizer.location.requirements.model import Requirement
from optimizer.propagation.buildings import Buildings
from optimizer.queueing.delivery import Demand
from optimizer.queueing.uplink import Rules
from optimizer.stopping import Deadline, silent
from optimizer.street.assignment import score
from optimizer.street.candidates.offer import Offer
from optimizer.street.candidates.store import CandidateStore
from optimizer.street.choice import Choice, choose
from optimizer.street.load.paths import standing
from optimizer.street.load.problem import LoadProblem, LoadQuestion
from optimizer.street.scene import Equipment, Mounts, Panels, Scene

_SERVER = Equipment(np.array([[150.0, 0, 6]]), Panels.none(), None)
_MOUNT_M = np.array([[-2.0, -2, 6], [-4, 0, 6], [0, 250, 6], [250, 0, 6]])
_MOUNTS = Mounts(_MOUNT_M, np.full(4, np.nan), np.arange(4), np.ones(4, bool))


@cache
def _corner() -> Scene:
    """Cars along two sides of a block."""
    state = [[*xy, 10, 0, 0] for at in (20, 60, 120, 200) for xy in ((at, 2), (2, at))]
    frame = Frame(0, [str(number) for number in range(8)], [""] * 8, np.array(state, np.float64))
    block = Buildings.of([shapely.box(8, 8, 300, 300)], np.array([20.0]))
    return build_case(Scenario(), block, [(frame,)], {"": (5, 2, 2)}).scene


def _choose(servers: int, panels: int, *, joint: bool = False) -> Choice:
    store = CandidateStore(_corner(), Offer(_MOUNTS, _SERVER))
    return choose(store, Question(counts=(servers, panels)), joint=joint)


def _meet_requirement() -> None:
    store, half = (
        CandidateStore(_corner(), Offer(_MOUNTS, _SERVER)),
        Requirement(np.arange(8), 4, 1),
    )
    choose(store, Question(target=0, gap=0), requirements=[half])


def _choose_under_load() -> None:
    scene, task = standing(_corner(), 1, np.ones(8, bool)), np.array([[1e5], [0.1], [0.01]])
    demand = Demand(1, scene.instances.first_vehicle, np.zeros(8, np.int64), np.ones((1, 1)), *task)
    rules, offer = Rules(2e7, 0, np.inf, 1, -1), Offer(_MOUNTS, _SERVER)
    problem = LoadProblem(scene, demand, rules, offer, 1, [], 0)
    problem.choose(LoadQuestion(counts=(1, 1)), _choose, Deadline.after(0), silent)


def warm_up_steps(keys: PlanKeys) -> list[Callable[[], object]]:
    steps: list[Callable[[], object]] = [
        _corner,
        lambda: score(_corner(), _SERVER),
        lambda: _choose(servers=2, panels=0),
        lambda: _choose(servers=0, panels=2),
    ]
    if keys.task_rate_per_s is not None:
        steps.append(_choose_under_load)
    elif keys.is_joint:
        steps.append(lambda: _choose(servers=1, panels=2, joint=True))
    if keys.requirements and keys.by_price and keys.task_rate_per_s is None:
        steps.append(_meet_requirement)
    return [
        *steps,
        lambda: score(_corner().with_radio(reflections=2), _SERVER),
        lambda: erlang_b(1, np.ones(1)),  # for its import
    ]
