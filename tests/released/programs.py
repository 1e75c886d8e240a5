"""Programs written against commit 7b7ede9. Its answers.json holds what each one returned then."""

import gymnasium

import cosim
from tests.released.interface import PRICED_TOWN
from tests.support import REFERENCE

ROAD = {
    "trace.file": str(REFERENCE / "urban.fcd.xml.gz"),
    "sampling.start_s": 20,
    "sampling.interval_s": 2,
    "sampling.instances": 6,
}


def own_planner():
    problem = cosim.PlanningProblem(cosim.load_scenario(None, PRICED_TOWN))
    reached = problem.server_links().sum(axis=0)
    servers = problem.mounts.iloc[[reached.argmax()]]
    candidates, links = problem.panel_links(servers)
    return {
        "task_columns": dict.fromkeys(problem.tasks),
        "mount_columns": dict.fromkeys(problem.mounts),
        "candidate_columns": dict.fromkeys(candidates),
        "reached_by_server": reached.tolist(),
        "reached_by_panel": links.sum(axis=0).tolist(),
        "evaluated": problem.evaluate(servers, candidates.iloc[[links.sum(axis=0).argmax()]]),
    }


def own_search():
    problem = cosim.PlacementProblem(cosim.load_scenario(None, ROAD))
    return {
        "bounds": problem.bounds,
        "throughput": problem.throughput([[40], [62]], [60, 72]).tolist(),
        "feasible": problem.feasible(62, 72, 0).tolist(),
        "evaluations": problem.evaluations,
    }


def own_agent():
    """It always takes the first action that is allowed."""
    keys = PRICED_TOWN | {"plan.existing_servers": [[259.72, 238.45, 6], [457.6, 107.49, 6]]}
    keys |= {"plan.servers": 0, "plan.panels": 0, "plan.server_capacity": 3}
    keys |= {"live.duration_s": 2, "live.task_rate_per_s": 0.5}
    scenario = cosim.load_scenario(None, keys)
    env = gymnasium.make("cosim.gym:cosim/Offloading-v0", scenario=scenario, start_range_s=5)
    observation, info = env.reset(seed=3)
    first, actions, rewards, ended = observation.astype(float).round(4).tolist(), [], [], False
    info_keys = dict.fromkeys(info)
    while not ended:
        actions.append(int(info["action_mask"].argmax()))
        _, reward, ended, _, info = env.step(actions[-1])
        rewards.append(reward)
    return {
        "spaces": [str(env.observation_space), str(env.action_space)],
        "first_observation": first,
        "info": info_keys,
        "actions": actions,
        "rewards": rewards,
        "hindsight_bound": env.unwrapped.hindsight_bound(),
        "outcomes": env.unwrapped.summary()["outcomes"],
    }


PROGRAMS = {each.__name__: each for each in (own_planner, own_search, own_agent)}
