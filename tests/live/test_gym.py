import copy
import pickle
import re
import subprocess
import sys
from dataclasses import asdict
from itertools import product

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_rgb

import cosim
from cosim.gym import episodes, hindsight
from cosim.live.offloading import TIME_SLACK_S, Processors
from tests.live.support import CLASSES, all_tasks, highway_law, in_the_town, on_the_road
from tests.support import ROOT

NAME = "cosim.gym:cosim/Offloading-v0"
MIXED = {"task.classes": CLASSES, "live.local_tflops": 1.5}
ROAD = MIXED | {"servers.capacity": 1, "live.task_rate_per_s": 6, "live.duration_s": 3}
TOWN = MIXED | {"plan.server_capacity": 4, "street.panel_beams": 1, "live.step_s": 0.2}
TOWN |= {"live.duration_s": 2}


def make(scenario, **keywords):
    return gymnasium.make(NAME, scenario=scenario, **{"start_range_s": 10, **keywords})


def play(env, seed, choose):
    """The observations, masks, actions and rewards of an episode."""
    (observation, info), steps, ended = env.reset(seed=seed), [], False
    while not ended:
        mask = info["action_mask"]
        assert observation in env.observation_space
        assert mask.tolist() == env.unwrapped.action_masks().tolist()
        action = choose(mask)
        following, reward, ended, truncated, info = env.step(action)
        steps.append((observation.tolist(), mask.tolist(), action, reward))
        observation = following
        assert not truncated
    return steps


def at_random(seed, masked=False):
    rng = np.random.default_rng(seed)
    return lambda mask: int(rng.choice(np.flatnonzero(mask) if masked else len(mask)))


def first_allowed(mask):
    return int(mask.argmax())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("scenario_of", "keys"), [(on_the_road, ROAD), (in_the_town, TOWN)])
def test_gymnasiums_checker_passes(scenario_of, keys):
    check_env(make(scenario_of(keys), render_mode="rgb_array").unwrapped)


def test_the_seed_chooses_the_tasks_and_the_start():
    env, starts = make(on_the_road(ROAD)), set()
    first = play(env, 5, at_random(0))
    for seed in (6, 7, 2**40, None):
        assert play(env, seed, at_random(0)) != first
        starts.add(env.unwrapped.summary()["start_s"])
    assert len(starts) > 2 and all(60 <= start_s <= 70 for start_s in starts)
    episodes._place_for.cache_clear()
    assert play(make(on_the_road(ROAD)), 5, at_random(0)) == first
    assert play(pickle.loads(pickle.dumps(env.unwrapped)), 5, at_random(0)) == first


def in_sumo(keys):
    return cosim.load_scenario("urban", {"search.at": [45, 60], **keys})


@pytest.mark.parametrize(
    ("scenario_of", "keys"), [(on_the_road, ROAD), (in_the_town, TOWN), (in_sumo, ROAD)]
)
def test_the_same_decisions_complete_the_same_tasks_in_a_live_session(scenario_of, keys):
    env = make(scenario_of(keys))
    steps, own = play(env, 3, at_random(3)), env.unwrapped.tasks()
    servers, shown = env.action_space.n - 2, []

    def replaying(decision):
        now = own[len(shown) : len(shown) + len(decision.vehicles)]
        shown.extend(decision.probability)
        return [cosim.LOCAL if task.local else task.server for task in now]

    live, summary = all_tasks(env.unwrapped.episode_scenario(), replaying)
    assert [asdict(task) for task in own] == [pytest.approx(asdict(task)) for task in live]
    assert [step[3] for step in steps] == [task.outcome == "completed" for task in live]
    assert np.allclose([step[0][:servers] for step in steps], shown)
    assert len({task.outcome for task in live}) >= 4 and summary["local"]["completed"]
    assert scenario_of is not in_the_town or any(summary["completed_by_panel"])
    ours = env.unwrapped.summary()
    assert ours.keys() == summary.keys() and ours["completed"] == sum(step[3] for step in steps)
    for name in ("tasks", "outcomes", "local", "start_s", "duration_s", "seed"):
        assert ours[name] == summary[name]


def test_an_episode_from_the_first_start_is_the_live_run_of_that_seed():
    env = make(on_the_road(ROAD))
    env.reset(seed=9, options={"start_s": 60})
    while not env.step(4)[2]:
        pass
    local = all_tasks(on_the_road(ROAD | {"seed": 9}), lambda d: [cosim.LOCAL] * len(d.vehicles))
    assert env.unwrapped.tasks() == local[0]


def test_masks_and_observations_say_what_the_docs_say():
    env = make(on_the_road(ROAD))
    steps, tasks = play(env, 2, at_random(2, masked=True)), env.unwrapped.tasks()
    values = {each["name"]: {"workload_gflop": 179.4} | each for each in CLASSES}
    for (seen, mask, action, reward), task in zip(steps, tasks, strict=True):
        chance, room, distance, rivals = np.reshape(seen[:16], (4, 4))
        local, size, workload, deadline, _, _, waiting, left = seen[16:]
        own = values[task.task_class]
        assert mask[:4] == list((chance >= own.get("completion_probability", 0.75)) & (room > 0))
        assert mask[4:] == [local <= 0.5, True]
        assert (size * 9e7, workload * 900, deadline * 0.45) == pytest.approx(
            (own["size_bits"], own["workload_gflop"], own["deadline_s"])
        )
        to_servers_m = np.hypot(task.u_m - np.array([-75, -25, 25, 75]), task.v_m - 36)
        assert distance.argmin() == to_servers_m.argmin()
        is_last = all(other.time_s > task.time_s for other in tasks[task.task + 1 :])
        assert (waiting == 0) == is_last and rivals.max() <= waiting
        assert left == pytest.approx(1 - (task.time_s - env.unwrapped.summary()["start_s"]) / 3)
        assert (task.server, task.local) == (action if action < 4 else None, action == 4)
        assert reward == 1 or action != 4


@pytest.mark.parametrize("local_tflops", [None, 2.2])
def test_the_bound_against_every_sequence_of_actions(local_tflops):
    keys = {"servers.count": 1, "servers.capacity": 1, "live.local_tflops": local_tflops}
    keys |= {"site.half_length_m": 25, "task.classes": CLASSES[1:], "live.task_rate_per_s": 8}
    env, checked = make(on_the_road(keys | {"live.duration_s": 0.4})).unwrapped, []
    actions = (0, 2) if local_tflops is None else (0, 1, 2)
    for seed in range(100):
        if len(checked) < 5 and (count := len(play(env, seed, first_allowed))) in (3, 4):
            best = 0
            for sequence in product(actions, repeat=count):
                env.reset(seed=seed)
                best = max(best, sum(env.step(action)[1] for action in sequence))
            checked.append((best, env.hindsight_bound(), count))
    assert len(checked) == 5 and any(bound < count for _, bound, count in checked)
    # With one server alone, the rows are those of an interval graph, and the LP is integral.
    assert all(best <= bound <= best + (local_tflops is not None) for best, bound, _ in checked)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_the_bound_of_one_vehicles_queue_against_every_choice_of_its_tasks(seed):
    """In round numbers, so that many tasks end just at their deadlines."""
    rng = np.random.default_rng(seed)
    time_s, work_s = np.sort(rng.integers(0, 8, 7)) / 10, rng.integers(0, 7, 2) / 20
    kinds = np.array([work_s, (work_s + rng.integers(0, 7, 2) / 20).round(6)])
    work_s, deadline_s = kinds[:, rng.integers(0, 2, 7)]

    def completed(chosen):
        processors = Processors()
        tasks = [cosim.Task(n, time_s[n], "v", 0, 0, deadline_s=deadline_s[n]) for n in chosen]
        for task in tasks:
            processors.advance(task.time_s)
            processors.compute(task, work_s[task.task])
        return sum(task.outcome == "completed" for task in tasks)

    best = max(completed(np.flatnonzero(each)) for each in product((0, 1), repeat=7))
    program = hindsight._LinearProgram()
    local = program.variables(np.ones(7), reward=1)
    hindsight._one_queue(program, local, time_s, work_s, deadline_s + TIME_SLACK_S)
    assert best <= program.bound() + 1e-6 < best + 2


@pytest.mark.parametrize(
    ("scenario_of", "keys"),
    [
        (in_the_town, TOWN),
        (in_the_town, {"street.panel_beams": 1, "live.duration_s": 2}),
        (on_the_road, ROAD),
        (on_the_road, {"live.local_tflops": 1.794, "servers.capacity": 0, "live.duration_s": 3}),
        (on_the_road, ROAD | {"servers.capacity": 0, "live.task_rate_per_s": 15}),
    ],
)
def test_no_policy_beats_the_bound(scenario_of, keys):
    env = make(scenario_of(keys)).unwrapped

    @settings(max_examples=3)
    @given(st.integers(0, 10**6))
    def check(seed):
        policies = at_random(seed), at_random(seed, masked=True), first_allowed
        best = max(sum(step[3] for step in play(env, seed, choose)) for choose in policies)
        best = max(best, cosim.run_live(env.episode_scenario())["completed"])
        assert best <= env.hindsight_bound() <= min(1.5 * best, env.summary()["tasks"])

    check()


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_vector_environment_plays_the_single_ones_episodes(mode):
    scenario = on_the_road(ROAD | {"live.duration_s": 0.5})
    singles = [play(make(scenario), seed, first_allowed) for seed in (4, 5)]
    envs = gymnasium.make_vec(NAME, 2, mode, scenario=scenario, start_range_s=10)
    observations, info = envs.reset(seed=4)
    for number in range(max(map(len, singles)) + 3):  # past the automatic resets
        assert (np.array(envs.call("action_masks")) == info["action_mask"]).all()
        following, rewards, _, _, info = envs.step(info["action_mask"].argmax(axis=1))
        for single, seen, reward in zip(singles, observations, rewards, strict=True):
            assert number >= len(single) or (seen.tolist(), reward) == single[number][::3]
        observations = following
    envs.close()


def test_the_image_shows_the_town_and_follows_the_episode():
    env = make(in_the_town(TOWN), render_mode="rgb_array")
    env.reset(seed=1)
    before = env.render()
    play(env, 1, first_allowed)
    after = env.render()

    def pixels(image, colour):
        return (image == np.round(255 * np.array(to_rgb(colour)))).all(axis=2).sum()

    assert before.shape == after.shape and not any(side % 16 for side in after.shape[:2])
    assert pixels(before, "#e2ddd2") > 10_000  # buildings
    assert pixels(before, "#009E73") == 0 < pixels(after, "#009E73")  # completed tasks


@pytest.mark.parametrize("copy_of", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_after_rendering_continues_as_the_original_does(copy_of):
    env = make(on_the_road(ROAD), render_mode="rgb_array").unwrapped
    env.reset(seed=1)
    env.step(0)
    image, twin = env.render(), copy_of(env)
    assert (twin.render() == image).all()
    for action in [0, 1, 2, 3, 4] * 4:
        ours, theirs = env.step(action), twin.step(action)
        assert (ours[0].tolist(), ours[1]) == (theirs[0].tolist(), theirs[1])


def test_an_own_path_loss_is_the_environments_channel():
    keys = TOWN | {"radio.tx_power_dbm": 8}
    urban, own, highway = (
        [step[1:] for step in play(env, 1, first_allowed)]
        for env in (
            make(in_the_town(keys)),
            make(in_the_town(keys), path_loss=highway_law),
            make(in_the_town(keys | {"street.environment": "highway"})),
        )
    )
    assert urban != own == highway


def test_misuse_is_refused(monkeypatch):
    env = make(on_the_road(ROAD)).unwrapped
    with pytest.raises(ResetNeeded):
        env.hindsight_bound()
    for options in ({"start_s": 71}, {"start_s": "60"}, {"start": 60}):
        with pytest.raises(cosim.InputError, match="start_s"):
            env.reset(options=options)
    env.reset(seed=1)
    for action in (6, -1, 0.5, None, np.array([0, 1])):
        with pytest.raises(cosim.InputError, match="a server from 0 to 3, 4 for local or 5"):
            env.step(action)
    play(env, 1, first_allowed)
    with pytest.raises(ResetNeeded):
        env.step(5)
    monkeypatch.setattr(episodes, "MAX_EPISODE_TASKS", 1000)
    for keys, keywords, words in (
        ({}, {"start_range_s": float("nan")}, "start_range_s must be"),
        ({"live.task_rate_per_s": 1e-6}, {}, "no vehicle raises a task"),
        ({"live.task_rate_per_s": 1000}, {}, "the limit is 1,000"),
        ({"site.y_m": 500}, {}, "no vehicle"),
        ({"search.at": None}, {}, "needs a placement"),
    ):
        with pytest.raises(cosim.InputError, match=words):
            make(on_the_road(ROAD | keys), **keywords).reset(seed=1)
    with pytest.raises(cosim.InputError, match="limit of 200,000 steps"):
        make(in_sumo({}), start_range_s=50_000)


def test_without_the_extra_it_says_what_to_install():
    program = "import sys; sys.modules['gymnasium'] = None; import cosim; import cosim.gym"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "ImportError: cosim.gym needs the gym extra: pip install gymnasium" in ended.stderr


def test_the_examples_of_the_docs_run(capsys):
    page = (ROOT / "docs" / "gym.md").read_text()
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, {})
    strongest, live, own, optimal, bound = map(int, capsys.readouterr().out.split())
    assert 0 < strongest == live
    assert 0 < own <= bound and optimal <= bound
