import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from optimizer.confidence import half_width_95, share_interval_95, student_975


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_interval_covers_the_true_mean_of_a_correlated_series(correlation):
    noise = np.random.default_rng(0).normal(size=(1000, 600))
    series = lfilter([1], [1, -correlation], noise)[:, 100:]
    covered = np.mean([abs(row.mean()) <= half_width_95(row) for row in series])
    assert 0.92 <= covered <= 0.98  # At 0.9, an interval that ignored it would cover 0.35.


def test_the_interval_of_a_share_covers_the_true_share():
    """Tasks of one instance share their fate, so a binomial interval would be too narrow."""
    rng = np.random.default_rng(0)
    tasks = rng.poisson(8, (600, 200))
    served = rng.binomial(tasks, rng.choice([0.4, 1.0], tasks.shape))
    intervals = np.array([share_interval_95(*pair) for pair in zip(served, tasks, strict=True)])
    assert 0.92 <= np.mean((intervals[:, 0] <= 0.7) & (intervals[:, 1] >= 0.7)) <= 0.98
    assert share_interval_95([2] * 30, [2] * 30) == [0.9, 1]


def test_degenerate_series():
    assert half_width_95([1, 2, 3]) is None
    assert half_width_95([2] * 10) == 0


def test_the_table_of_students_t_is_scipys():
    freedoms = range(1, 40)
    assert list(map(student_975, freedoms)) == pytest.approx(stats.t.ppf(0.975, freedoms), rel=1e-9)
