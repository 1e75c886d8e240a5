"""cosim/Contention-v0."""

import copy
import pickle
from dataclasses import asdict

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import cosim
from cosim.gym import contention
from tests.live.support import (
    WEIGHTED,
    all_tasks,
    highway_law,
    in_the_town,
    on_the_road,
    under_load,
)

NAME = "cosim.gym:cosim/Contention-v0"
MIXED = {"task.classes": WEIGHTED, "plan.server_capacity": 1, "live.duration_s": 2}
MIXED |= {"live.local_tflops": 1.5, "live.energy_price": 0.2}
SERVERS = 3


def make(scenario, **keywords):
    return gymnasium.make(NAME, scenario=scenario, **{"start_range_s": 10, **keywords})


def play(env, seed, choose):
    """The observations, actions and rewards of an episode."""
    (observation, _), steps, ended = env.reset(seed=seed), [], False
    while not ended:
        assert observation in env.observation_space
        action = choose(observation)
        following, reward, ended, truncated, _ = env.step(action)
        steps.append((observation.tolist(), action, reward))
        observation = following
        assert not truncated
    return steps


def strongest(observation):
    return [int(observation[:SERVERS].argmax()), 0]


def mostly_strongest(seed):
    rng = np.random.default_rng(seed)
    return lambda seen: rng.integers([5, 4]).tolist() if rng.random() < 0.4 else strongest(seen)


@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_passes_also_after_pickling():
    env = make(under_load(MIXED), render_mode="rgb_array").unwrapped
    check_env(env)
    check_env(pickle.loads(pickle.dumps(env)))


def test_a_copy_continues_as_the_original_does():
    env = make(under_load(MIXED), render_mode="rgb_array").unwrapped
    observation, _ = env.reset(seed=1)
    for _ in range(150):
        observation, *_ = env.step(strongest(observation))
    assert observation[2 * SERVERS : 3 * SERVERS].any()  # Uploads are in progress.
    image, copies = env.render(), [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    assert all((each.render() == image).all() for each in copies)
    ended = False
    while not ended:
        action = strongest(observation)
        observation, reward, ended, _, _ = env.step(action)
        for seen, *rest in (each.step(action) for each in copies):
            assert (seen.tolist(), *rest[:2]) == (observation.tolist(), reward, ended)
    assert (env.render() != image).any()


def test_the_same_seed_gives_the_same_episode_and_the_rewards_add_up(monkeypatch):
    env = make(under_load(MIXED))
    steps = play(env, 5, mostly_strongest(0))
    summary, tasks = env.unwrapped.summary(), env.unwrapped.tasks()
    weights = {each["name"]: each.get("weight", 1) for each in WEIGHTED}
    value = sum(weights[task.task_class] for task in tasks if task.outcome == "completed")
    assert sum(step[2] for step in steps) == pytest.approx(summary["reward"])
    assert summary["reward"] == pytest.approx(value - 0.2 * summary["energy_j"])
    assert summary["tasks"] == len(steps) and all(summary["load"]["lost"].values())
    assert play(env, 6, mostly_strongest(0)) != steps
    monkeypatch.setattr(contention, "_TASKS_PER_BATCH", 1)
    assert play(env, 5, mostly_strongest(0)) == steps


def test_a_reward_comes_when_the_upload_has_ended():
    env = make(under_load())
    rewards, tasks = [step[2] for step in play(env, 1, strongest)], env.unwrapped.tasks()
    ends_s = [task.time_s + task.latency_s - 179.4 / 20e3 for task in tasks if task.latency_s]
    assert rewards == np.histogram(ends_s, [*(task.time_s for task in tasks), np.inf])[0].tolist()


@pytest.mark.parametrize("path_loss", [None, highway_law])
def test_the_strongest_server_at_full_power_delivers_what_a_live_run_does(path_loss):
    env = make(under_load(), path_loss=path_loss)
    play(env, 2, strongest)
    ours = env.unwrapped.summary()
    live = cosim.run_live(env.unwrapped.episode_scenario(), path_loss=path_loss)
    for name in ("tasks", "completed", "load", "completed_by_panel", "start_s", "duration_s"):
        assert ours[name] == live[name]
    assert ours["energy_j"] == pytest.approx(live["energy_j"]) and ours["completed"] > 300


def test_the_same_decisions_have_the_same_outcomes_in_a_live_session():
    env, decisions = make(under_load(MIXED)), []
    steps, own = play(env, 3, mostly_strongest(3)), env.unwrapped.tasks()

    def replaying(decision):
        target, level = steps[len(decisions)][1]
        decisions.append(decision)
        return [([0, 1, 2, cosim.LOCAL, None][target], level)]

    live, _ = all_tasks(env.unwrapped.episode_scenario(), replaying)
    assert [asdict(task) for task in own] == [pytest.approx(asdict(task)) for task in live]
    start_s = env.unwrapped.summary()["start_s"]
    for (seen, _, _), now in zip(steps, decisions, strict=True):
        documented = [
            *(now.snr_db[0] + 20) / 100,
            *now.interference_db / 100,
            *now.queued / (now.queued + 1),
            *now.local_latency_s / (2 * now.deadline_s),
            *(*now.size_bits / 3.2e6, *now.workload_gflop / 179.4, *now.deadline_s / 1.2),
            *(*now.weight / 3, 1 - (now.time_s - start_s) / 2),
        ]
        assert seen[:9] + seen[12:17] + seen[19:] == pytest.approx(
            np.clip(documented, 0, 1), abs=1e-6
        )
    assert 0 < np.max([step[0][9:12] for step in steps]) <= 179.4 / 20e3 / 0.05 * 4


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_vector_environment_plays_the_single_ones_episodes(mode):
    scenario = under_load({"live.duration_s": 1, "plan.task_rate_per_s": 0.3})
    singles = [play(make(scenario), seed, strongest) for seed in (4, 5)]
    envs = gymnasium.make_vec(NAME, 2, mode, scenario=scenario, start_range_s=10)
    observations, _ = envs.reset(seed=4)
    for number in range(max(map(len, singles)) + 3):  # past the automatic resets
        following, rewards, *_ = envs.step(np.array([strongest(each) for each in observations]))
        for single, seen, reward in zip(singles, observations, rewards, strict=True):
            assert number >= len(single) or (seen.tolist(), reward) == single[number][::2]
        observations = following
    envs.close()


def test_misuse_is_refused():
    env = make(under_load()).unwrapped
    with pytest.raises(ResetNeeded):
        env.step([0, 0])
    env.reset(seed=1)
    for action in (0, [5, 0], [0, 4], [-1, 0], [0.0, 0], [0, 0, 0], None, "00"):
        with pytest.raises(cosim.InputError, match=r"an action is \[target, power level\]"):
            env.step(action)
    play(env, 1, lambda _: [SERVERS, 0])  # There is no processor on board.
    assert env.summary()["outcomes"]["declined"] == env.summary()["tasks"]
    with pytest.raises(ResetNeeded):
        env.step([0, 0])
    for scenario in (in_the_town(), on_the_road({"plan.task_rate_per_s": 2})):
        with pytest.raises(cosim.InputError, match="needs a plan under a load"):
            make(scenario)
    with pytest.raises(cosim.InputError, match=r"increase plan\.task_rate_per_s"):
        make(under_load({"plan.task_rate_per_s": 1e-9})).reset(seed=1)


def test_the_offloading_environment_keeps_its_rules_for_a_plan_under_a_load(caplog):
    env = gymnasium.make("cosim/Offloading-v0", scenario=under_load(), start_range_s=0).unwrapped
    env.reset(seed=1)
    assert "cosim/Contention-v0 plays this plan" in caplog.text
    assert cosim.run_live(env.episode_scenario())["load"] is None
