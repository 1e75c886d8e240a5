"""Printed shares and sums of money, held to exact fractions."""

import re
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from cosim.reports.plan.amounts import money, money_at_least
from cosim.shares import percent, percent_parts, percent_rest, points_at_most, points_between

COUNTS = st.lists(st.integers(0, 3) | st.integers(0, 10**6), min_size=2, max_size=8).filter(any)


def value(text):
    """What a reader would take it for in a sum."""
    words = {"under 0.1%": "0", "under 0.1": "0", "over 99.9%": "100"}
    return Fraction(re.sub("[%,]", "", words.get(text, text)).replace("−", "-"))


@pytest.mark.parametrize(
    ("share", "digits", "text"),
    [
        (2500 / 2501, 1, "99.9%"),
        (1 / 2501, 1, "0.1%"),
        (0.996, 0, "99%"),
        (0.004, 0, "1%"),
        (1, 1, "100.0%"),
        (0, 1, "0.0%"),
        (0.1 + 0.2 + 0.7 - 1e-16, 1, "100.0%"),
        (0.73849, 1, "73.8%"),
        (1.0001, 1, "100.1%"),
    ],
)
def test_only_all_and_none_read_so(share, digits, text):
    assert percent(share, digits) == text


@given(st.integers(1, 10**4), st.integers(-3, 3), st.integers(10**3, 10**7))
@example(9500, -1, 10**4)
@example(8004, 0, 10**5)
def test_a_printed_share_is_on_the_same_side_of_its_target(target, off, tasks):
    share = min(1, max(0, (target * tasks // 10**4 + off) / tasks))
    text = percent(share, targets=[target / 10**4])
    assert (value(text) >= Fraction(target, 100)) == (share >= target / 10**4)
    assert abs(value(text) - 100 * share) <= 0.1


@settings(max_examples=300)
@given(COUNTS)
@example([1, 1, 1])
@example([0, 9999, 1])
@example([9998, 1, 1])
def test_parts_add_up_and_each_is_near_the_truth(counts):
    total, (first, *others) = sum(counts), counts
    rest, parts = percent_rest(others, total), percent_parts(others, total)
    assert value(percent(first / total)) + sum(map(value, rest)) == 100
    assert sum(map(value, parts)) == value(percent(sum(others) / total))
    for count, text in zip(others * 2, rest + parts, strict=True):
        assert abs(value(text) - Fraction(100 * count, total)) < Fraction(1, 10)
        assert (text == "0.0%", text == "100.0%") == (count == 0, count == total)


@settings(max_examples=200)
@given(COUNTS)
def test_a_difference_adds_up_and_a_bound_stays_one(counts):
    total, low, high = sum(counts), counts[0], counts[0] + counts[1]
    gain = points_between(low / total, high / total)
    assert value(percent(low / total)) + value(gain) == value(percent(high / total))
    assert (gain == "0.0") == (low == high)
    exact = Fraction(100 * counts[1], total)
    assert exact <= value(points_at_most(counts[1] / total)) < exact + Fraction(1, 10)


@pytest.mark.parametrize(
    ("amount", "text"),
    [
        (0, "0"),
        (4, "4"),
        (4 + 12 * 0.1, "5.2"),
        (1 / 3, "0.333333"),
        (1250.5, "1,250.50"),
        (123_456_789.25, "123,456,789.25"),
        (2.5e13, "25,000,000,000,000"),
        (4.2e20, "4.2e20"),
        (0.00035, "0.00035"),
        (3.5e-9, "3.5e-9"),
    ],
)
def test_money_of_any_size(amount, text):
    assert money(amount) == text


@given(st.floats(1e-12, 1e100))
def test_a_least_cost_is_rounded_down(amount):
    printed = Decimal(money_at_least(amount).replace(",", ""))
    assert 0.999 * amount < printed <= amount * (1 + 1e-11)
    assert float(money(amount).replace(",", "")) == pytest.approx(amount, rel=1e-5)
