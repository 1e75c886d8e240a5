"""Money as spreadsheets show it is read rightly or refused, and never misread."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.city.records.cells import PriceColumn


def prices(cells, table_mark=None, key_mark=None):
    return list(map(PriceColumn(cells, key_mark, table_mark).price, cells))


@pytest.mark.parametrize(
    ("cells", "table_mark", "expected"),
    [
        (["$1,200.50", "US$ 3", " $ -   ", "", "1,200"], None, [1200.5, 3, 0, 0, 1200]),
        (["1.200,50 €", "EUR 1.200", "300,- Euro", "€0,5"], "point", [1200.5, 1200, 300, 0.5]),
        (["CHF 1'200.–", "1\u202f200 CHF"], None, [1200, 1200]),
        (["£1,200"], None, [1200]),
        (["1,200"], "point", [1200]),
        (["1.200 €"], "comma", [1200]),
        (["1.125", "0.5"], "point", [1.125, 0.5]),
        (["1.200", "0.100"], None, [1.2, 0.1]),
        (["1.5E+06", 1.2, "1200 kr."], None, [1_500_000, 1.2, 1200]),
    ],
    ids=range(9),
)
def test_what_is_read(cells, table_mark, expected):
    assert prices(cells, table_mark) == expected


@pytest.mark.parametrize(
    ("cause", "columns"),
    [
        ("negative", [["-1"], ["−$5"], ["$-5"], ["(300)"], ["($300.00)"], ["300- €"], [-0.5]]),
        ("not a number", [["n/a"], ["NaN"], ["inf"], ["5k"], ["5 M$"], ["5 MIO"], ["10%"], ["$"]]),
        ("not a number", [["100-200"], ["30/month"], [True], ["1,5", "2.5"], ["1.2.3"], ["1 2"]]),
        ("unclear", [["1.125"], ["1,200"], ["1.250 €"]]),
        ("another currency", [["$5", "5 €"], ["$5 CAD", "$5 USD"]]),
        ("too large", [["1e999"]]),
    ],
    ids=range(6),
)
def test_what_is_refused(cause, columns):
    for cells in columns:
        with pytest.raises(ValueError, match=cause):
            prices(cells)


def test_the_key_settles_what_is_unclear():
    assert prices(["1.200"], key_mark="comma") + prices(["1.200"], key_mark="point") == [1200, 1.2]


@given(
    cents=st.lists(st.integers(0, 10**9), min_size=1, max_size=4),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    form=st.sampled_from(["{}", "${}", "{} €", "CHF {}"]),
    decimals=st.sampled_from([0, 2]),
    shows_mark=st.booleans(),
)
def test_an_amount_in_any_locale_is_never_another(cents, marks, form, decimals, shows_mark):
    amounts = [round(each / 100, decimals) for each in cents]
    cells = [
        form.format(f"{amount:,.{decimals}f}".translate(str.maketrans(",.", marks)))
        for amount in amounts
    ]
    table_mark = {".": "point", ",": "comma"}[marks[1]] if shows_mark else None
    try:
        assert prices(cells, table_mark) == amounts
    except ValueError as error:
        assert "unclear" in str(error) and not decimals and not shows_mark
