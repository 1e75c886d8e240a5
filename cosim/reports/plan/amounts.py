"""Money, shares and counts as every sentence about a plan writes them, and its kind of question.

A stored plan may lack the fields that later releases added, such as its mode, prices or load.
"""

from collections.abc import Mapping
from decimal import ROUND_FLOOR, Context, Decimal
from typing import Any

from cosim.shares import percent, percent_as_given

Fields = Mapping[str, Any]  # a plan's result, or a part of it

EXACT_DIGITS = 12  # A sum of prices has rounding errors beyond these.
_PLAIN_MONEY = Decimal("0.0001"), Decimal("1e15")  # Outside these, it gets an exponent.
# A reader may hold a plan against one of these, even if it was not asked for.
_USUAL_TARGETS = (0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.99)


def money(amount: float) -> str:
    """To the cent, or to six digits."""
    exact = Decimal(f"{amount:.{EXACT_DIGITS}g}")
    return _money_text(Context(max(6, exact.adjusted() + 3)).plus(exact))


def money_at_least(amount: float) -> str:
    """A lower bound, rounded down."""
    return _money_text(Context(4, ROUND_FLOOR).plus(Decimal(f"{amount:.{EXACT_DIGITS}g}")))


def _money_text(amount: Decimal) -> str:
    if amount and not _PLAIN_MONEY[0] <= amount < _PLAIN_MONEY[1]:
        return f"{amount.normalize():e}".replace("e+", "e")
    text = f"{amount.normalize():,f}"
    return f"{text}0" if amount >= 100 and text[-2] == "." else text


def currency_of(result: Fields) -> str:
    return str(result.get("prices", {}).get("currency") or "")


def in_currency(result: Fields, amount: float | str) -> str:
    text = amount if isinstance(amount, str) else money(amount)
    return f"{text} {currency_of(result)}".rstrip()


def share_text(result: Fields, share: float | None = None) -> str:
    """The plan's own share, or another one. It is never rounded up to a target."""
    asked = [result.get("target_share"), *(each["share"] for each in requirements_of(result))]
    targets = [*filter(None, asked), *_USUAL_TARGETS]
    return percent(result["share"] if share is None else share, targets=targets)


def requirements_of(result: Fields) -> list[Fields]:
    return list(result.get("requirements") or ())


def goal_text(result: Fields) -> str:
    """What a plan for the least cost must do, as in "reaches 80%"."""
    target = result["target_share"]
    if len(requirements_of(result)) > bool(target):
        return "meets the requirements"
    return f"reaches {percent_as_given(target)}"


def has_load(result: Fields) -> bool:
    return bool(result.get("load"))


def serve(result: Fields, ending: str = "") -> str:
    """The verb for what a plan does with tasks. `ending` is "", "s" or "ed"."""
    return f"deliver{ending}" if has_load(result) else f"serve{ending.replace('ed', 'd')}"


def mode_of(result: Fields) -> str:
    if "mode" in result:
        return str(result["mode"])
    return "staged" if wanted_count(result, "server") or wanted_count(result, "panel") else "score"


def is_by_price(result: Fields) -> bool:
    return mode_of(result) in ("budget", "target")


def new_count(result: Fields, kind: str) -> int:
    return sum(not item["existing"] for item in result[f"{kind}s"])


def kept_count(result: Fields, kind: str) -> int:
    """How many of the new items were given by the user, and not chosen."""
    return int((result.get("kept") or {}).get(f"{kind}s", 0))


def wanted_count(result: Fields, kind: str) -> int:
    """How many were asked for, in a plan of counts."""
    return int(new_count(result, kind) - kept_count(result, kind) + result["left_out"][f"{kind}s"])
