"""The queueing kernel, against its SimPy twin, queueing theory and cases worked by hand."""

import numpy as np
import pytest

from optimizer.queueing import uplink as u
from tests.optimizer.queueing.twin import simulate


def random_network(seed, count=400, most_servers=6):
    rng = np.random.default_rng(seed)
    servers, senders = int(rng.integers(1, most_servers + 1)), 30
    least, most = [(0.1, 158.0), (0.0, np.inf), (2.0, 30.0)][seed % 3]
    rules = u.Rules(16e6, least, most, [1.0, 0.01][seed % 2], int(rng.integers(-1, 4)))
    level = rng.normal(0, 3, (servers, senders)).astype(np.float32)
    level[rng.random(level.shape) < 0.2] = -np.inf
    paths = u.Interference(level, rng.uniform(0, 1.2, level.shape).astype(np.float32))
    tasks = np.zeros(count, u.TASK)
    tasks["arrival_s"] = rng.exponential(1 / (servers * rng.uniform(20, 150)), count).cumsum()
    tasks["deadline_s"] = tasks["arrival_s"] + rng.choice([0.03, 0.1, 0.3], count)
    tasks["compute_s"] = rng.choice([0.0, 0.009, 0.04], count)
    tasks["bits"] = rng.choice([2e5, 8e5], count)
    tasks["signal"], tasks["power"] = np.exp(rng.normal(3, 3, count)), rng.choice([0.1, 1], count)
    tasks["key"] = rng.integers(0, 2**64, count, np.uint64)
    tasks["sender"] = rng.integers(0, senders, count)
    tasks["server"] = rng.integers(-1, servers, count)
    return rules, rng.integers(0, 2, servers), u.server_keys(rng.random((servers, 3))), tasks, paths


def played(rules, channel, key, tasks, paths):
    tasks = tasks.copy()
    u.Uplink(rules, channel, key).play(tasks, paths, 0, len(tasks), np.inf)
    return tasks


def delivery_times_s(tasks):
    return np.where(tasks["outcome"] == u.DELIVERED, tasks["done_s"], np.nan)


def test_the_kernel_equals_its_twin_task_by_task():
    outcomes = set()
    for seed in range(30):
        network = random_network(seed)
        tasks = played(*network)
        # The two compute exp() in single precision, by different libraries.
        np.testing.assert_allclose(delivery_times_s(tasks), simulate(*network), rtol=0, atol=1e-6)
        outcomes.update(tasks["outcome"].tolist())
    assert outcomes == {u.DELIVERED, *u.LOSS_CAUSES.values()}


def listed(paths):
    reached = np.isfinite(paths.level)
    levels = [np.array([each[row, own] for each in paths]) for row, own in enumerate(reached)]
    return u.PathLists.of_paths(list(map(np.flatnonzero, reached)), levels, reached.shape[1])


def test_listed_paths_give_exactly_the_same_as_the_full_table():
    for seed in range(40):
        rules, channel, key, tasks, paths = network = random_network(seed, 1500, 1 + seed)
        paths.level[np.random.default_rng(seed).random(paths.level.shape) < 0.6] = -np.inf
        with_panels = u.Interference(*(np.vstack([each, each[:2]]) for each in paths))
        expected = played(*network)
        u.play_listed(rules, channel, key, tasks, listed(with_panels))
        assert tasks.tolist() == expected.tolist()


@pytest.mark.parametrize("seed", range(5))
def test_playing_task_by_task_gives_the_same(seed):
    rules, channel, key, tasks, paths = network = random_network(seed)
    whole, uplink = played(*network), u.Uplink(rules, channel, key)
    for number, arrival_s in enumerate(tasks["arrival_s"]):
        uplink.play(tasks, paths, number, number + 1, arrival_s)
    uplink.play(tasks, paths, 0, 0, np.inf)
    assert tasks.tolist() == whole.tolist()


def plain_tasks(arrival_s, *, deadline_s, server=0, signal=1.0):
    """Of 1 bit, which takes 1 s on 1 Hz at an SINR of 1."""
    tasks = np.zeros(len(arrival_s), u.TASK)
    tasks["arrival_s"], tasks["deadline_s"] = arrival_s, np.add(arrival_s, deadline_s)
    tasks["bits"], tasks["signal"], tasks["power"], tasks["server"] = 1, signal, 1, server
    return tasks


ONE_HZ = u.Rules(1.0, 0.0, np.inf, 1.0, -1)


def steady_paths(servers, power):
    level = np.full((servers, 1), np.log(power), np.float32)
    return u.Interference(level, np.zeros_like(level))


@pytest.mark.parametrize("utilisation", [0.3, 0.6, 0.8])
def test_one_server_is_an_m_d_1_queue(utilisation):
    arrival_s = np.random.default_rng(1).exponential(1 / utilisation, 400_000).cumsum()
    tasks = plain_tasks(arrival_s, deadline_s=1e6)
    tasks = played(ONE_HZ, [0], [1], tasks, steady_paths(1, 1))
    pollaczek_khinchine_s = 1 + utilisation / (2 * (1 - utilisation))
    assert np.mean(tasks["done_s"] - arrival_s) == pytest.approx(pollaczek_khinchine_s, rel=0.02)


def test_an_upload_slows_down_while_another_is_under_way():
    """Alone, an SINR of 3 gives 2 bit/s. An interference of 2 leaves an SINR of 1, and 1 bit/s."""
    tasks = plain_tasks([0, 0.25], deadline_s=9, server=[0, 1], signal=3)
    paths = steady_paths(2, 2)
    assert played(ONE_HZ, [0, 0], [1, 3], tasks, paths)["done_s"] == pytest.approx([0.75, 1])
    assert played(ONE_HZ, [0, 1], [1, 3], tasks, paths)["done_s"] == pytest.approx([0.5, 0.75])
    tasks["deadline_s"][0] = 0.6
    lost = played(ONE_HZ, [0, 0], [1, 3], tasks, paths)[0]
    assert (lost["outcome"], lost["end_s"]) == (u.INTERFERENCE, 0.6)


def test_a_moving_task_takes_its_new_signal():
    tasks, paths = plain_tasks([0], deadline_s=9), steady_paths(1, 1)
    uplink = u.Uplink(ONE_HZ, [0], [1])
    uplink.play(tasks, paths, 0, 1, 0.5)
    tasks["signal"] = 3
    uplink.move(tasks, paths, 0.5)
    uplink.play(tasks, paths, 1, 1, np.inf)
    assert tasks["done_s"] == pytest.approx([0.75])


def test_the_draws_to_other_servers_are_independent_standard_normals():
    task_key = np.random.default_rng(2).integers(0, 2**64, 100_000, np.uint64)
    in_a_row_m = np.column_stack([np.arange(8) * 20.0, np.zeros(8), np.full(8, 6.0)])
    z = u.normal_draws(task_key, u.server_keys(in_a_row_m))
    assert np.abs(z.mean(axis=0)).max() < 0.015
    assert np.abs(np.cov(z.T) - np.eye(8)).max() < 0.02
