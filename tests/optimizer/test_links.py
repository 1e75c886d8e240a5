from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from optimizer.channel.legs import legs_at
from optimizer.links.completion import bracket_completion, merged_tail, probability_matrix
from optimizer.links.feasibility import feasible_masks, group_vehicles
from optimizer.links.masks import pack, unpack
from optimizer.links.plain import PlainLinks
from optimizer.links.playout import upload_time_s
from tests.optimizer.problems import random_problem, seeds


def kernel_and_twin(problem, placement):
    legs = legs_at(problem, np.array([placement], dtype=float))
    masks = feasible_masks(problem, group_vehicles(problem), legs)[0]
    listed = PlainLinks(problem).probability_matrix(legs)
    return probability_matrix(problem, legs), unpack(masks, problem.servers.count), listed


@given(seeds, st.sampled_from(["steered", "uniform"]))
def test_up_to_12_stays_the_kernels_equal_a_listing_of_all_patterns(seed, phases):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, stays=(1, 12), phases=phases)
    chance, feasible, listed = kernel_and_twin(problem, rng.uniform(20, 90, 2))
    np.testing.assert_allclose(chance, listed, atol=1e-12)
    np.testing.assert_array_equal(feasible, listed >= problem.min_probability)


@settings(max_examples=15)
@given(seeds)
def test_beyond_12_stays_the_probability_is_a_lower_bound_within_a_thousandth(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, stays=(13, 15), instances=3)
    chance, feasible, listed = kernel_and_twin(problem, rng.uniform(30, 80, 2))
    assert (chance <= listed + 1e-12).all() and (chance >= listed - 1e-3).all()
    assert not feasible[listed < problem.min_probability].any()
    assert feasible[listed >= problem.min_probability + 1e-3].all()


@given(seeds, st.sampled_from([(1, 5), (13, 14)]))
def test_a_task_among_other_classes_has_the_links_that_it_has_among_its_own(seed, stays):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, stays=stays, instances=3 if stays[0] == 1 else 1, mixed=True)
    placement = rng.uniform(30, 80, 2)
    chance, feasible, listed = kernel_and_twin(problem, placement)
    np.testing.assert_allclose(chance, listed, atol=1e-3)
    for bits, threshold in set(zip(problem.task_bits, problem.min_probability, strict=True)):
        alike = replace(problem, task_bits=bits, min_probability=threshold)
        legs, own = legs_at(alike, placement[None]), problem.min_probability == threshold
        masks = feasible_masks(alike, group_vehicles(alike), legs)[0]
        np.testing.assert_array_equal(pack(feasible)[own], masks[own])
        np.testing.assert_array_equal(chance[own], probability_matrix(alike, legs)[own])


def test_the_twin_is_met_on_links_that_are_neither_sure_nor_hopeless(recorded_case):
    chance, feasible, listed = kernel_and_twin(recorded_case().problem, (45, 60))
    assert ((listed > 0.05) & (listed < 0.95)).sum() > 300
    np.testing.assert_allclose(chance, listed, atol=1e-12)
    np.testing.assert_array_equal(feasible, listed >= 0.75)


@pytest.mark.parametrize(("stays", "needed"), [(36, 30.5), (36, 26.999999), (256, 200.5)])
def test_equal_stays_follow_the_binomial_distribution(stays, needed):
    sent = np.outer([1.0, 0, 0], np.ones(stays))  # Only a stay with both legs clear sends.
    true = 0.9 * binom.sf(np.floor(needed), stays, 0.8)
    low, high = bracket_completion(sent, np.full(stays, 0.8), stays, 0.9, needed, 0.75, 1e-3)
    assert true - 1e-3 <= low <= true + 1e-12 and true - 1e-12 <= high <= true + 1e-3


@settings(max_examples=15)
@given(seeds)
def test_merged_tail_separates_sums_that_crowd_around_the_slack(seed):
    rng = np.random.default_rng(seed)
    loss, clear = 1 + rng.normal(0, 1e-9, 16), rng.uniform(0.4, 0.9, 16)
    blocked = (np.arange(2**16)[:, None] >> np.arange(16)) & 1
    true = np.where(blocked, 1 - clear, clear).prod(axis=1)[blocked @ loss <= 5].sum()
    assert true - 1e-3 <= merged_tail(loss, clear, 16, 5.0) <= true + 1e-12


def test_masks_hold_64_servers():
    feasible = np.random.default_rng(0).random((50, 64)) < 0.5
    np.testing.assert_array_equal(unpack(pack(feasible), 64), feasible)


@pytest.mark.parametrize(
    ("draws", "server_is_clear", "seconds"),
    [([0, 0], True, 1.25), ([0.9, 0], True, 1.75), ([0, 0], False, None)],
)
def test_an_upload_plays_out(draws, server_is_clear, seconds):
    stays = [(1, 15, 0.5)] * 2  # 4 bit/s/Hz when clear, and 2 with one leg blocked
    found = upload_time_s(
        stays, iter(draws).__next__, server_is_clear=server_is_clear, nlos_factor=0.2, bits_per_hz=5
    )
    assert found == (seconds and pytest.approx(seconds))
