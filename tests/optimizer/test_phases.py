import numpy as np
import pytest
from hypothesis import given

from optimizer.channel.legs import legs_at
from optimizer.channel.radio import Panel
from optimizer.links.completion import link_probabilities
from optimizer.phases.optimizers import aligned_array_factor, fixed_point_phases, manifold_phases
from optimizer.phases.sharing import PanelSharing
from optimizer.phases.steering import steering_vectors
from tests.optimizer.problems import seeds

PANEL = Panel(200, 200, 0.2, 8, True)


def gain_shares(steering, phases_rad):
    return np.abs(steering.array_factor(np.exp(1j * phases_rad))) ** 2


@pytest.mark.parametrize("optimize", [fixed_point_phases, manifold_phases])
def test_a_single_link_gets_the_whole_panel(optimize):
    steering = steering_vectors(np.array([[0.7, -0.3]]), PANEL)
    assert gain_shares(steering, optimize(steering, np.array([0.5]))) == pytest.approx([1])


@pytest.mark.parametrize("links", [2, 4, 7])
def test_the_fixed_point_iteration_matches_pymanopt(links):
    rng = np.random.default_rng(links)
    steering = steering_vectors(rng.uniform(-1, 1, (links, 2)), PANEL)
    needed = rng.uniform(0.05, 0.3, links)
    ours = gain_shares(steering, fixed_point_phases(steering, needed, stop_when_met=False))
    theirs = gain_shares(steering, manifold_phases(steering, needed))
    assert (ours / needed).min() == pytest.approx((theirs / needed).min(), rel=0.02)


@given(seeds)
def test_the_kernel_equals_its_numpy_twin(seed):
    rng = np.random.default_rng(seed)
    steering = steering_vectors(rng.uniform(-2, 2, (5, 2)), Panel(17, 23, 0.2, 8, True))
    weights = rng.normal(size=5) + 1j * rng.normal(size=5)
    columns = np.stack([steering.columns.real, steering.columns.imag]).astype(np.float32)
    twin = steering.array_factor(np.exp(1j * np.angle(steering.combine(weights))))
    np.testing.assert_allclose(
        aligned_array_factor(steering.rows, columns, weights), twin, atol=1e-5
    )


def test_counted_links_pass_with_the_gain_that_the_phases_really_give(recorded_case):
    problem, placement = recorded_case().problem, np.array([62.0, 72])
    legs, tilt = legs_at(problem, placement[None]), np.radians(72)
    row, column = (np.indices((200, 200))[..., None] - 99.5) * 0.2
    elements = row * np.array([0, np.sin(tilt), np.cos(tilt)]) + column * np.array([1, 0, 0])
    served = 0
    for shared in PanelSharing(problem, placement):
        assert len(set(shared.vehicles)) == len(shared.vehicles)
        assert np.bincount(shared.servers, minlength=1).max() <= 4
        shares = []
        for vehicle, server in zip(shared.vehicles, shared.servers, strict=True):
            ends_m = (
                [*problem.instances.vehicle_uv_m[vehicle], 0],
                problem.servers.position_m[server],
            )
            legs_m = np.array(ends_m) - (0, 0, 62)
            toward = (legs_m / np.linalg.norm(legs_m, axis=1)[:, None]).sum(axis=0)
            field = np.exp(1j * (shared.phases_rad + 2 * np.pi * elements @ toward))
            shares.append(abs(field.mean()) ** 2)
        np.testing.assert_allclose(shared.gain_share, shares, rtol=1e-6)
        chance = link_probabilities(
            problem, legs, shared.vehicles, shared.servers, np.array(shares)
        )
        assert (chance >= 0.75).all()
        served += len(shares)
    assert 0.8 * 328 <= served < 328  # of the reference's count under steered phases
