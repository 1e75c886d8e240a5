"""A plan and its spectrum: what it delivers under a load, or what a coverage plan assumes."""

from decimal import ROUND_FLOOR, Context, Decimal

from cosim.config.schema import Scenario
from cosim.reports.plan.amounts import Fields, has_load, share_text
from cosim.reports.wording import Facts, counted
from cosim.shares import percent, percent_rest

# For each cause in `load.lost`: its name, what happened to the task, and what would help.
_CAUSES = {
    "weak_link": (
        "weak links",
        "The upload was too slow even with no other traffic.",
        "More servers or panels, or smaller tasks",
    ),
    "waiting": (
        "waiting",
        "The task waited too long for the server's channel.",
        "More servers, or more bandwidth",
    ),
    "interference": (
        "interference",
        "Uploads to other servers made the link too slow.",
        "More channels (radio.channels)",
    ),
    "processors": (
        "busy processors",
        "The upload was in time, but no processor was free.",
        "More processors (plan.server_capacity)",
    ),
}
LOSS_COLUMNS = ("Cause", "Tasks lost", "What happened", "What would help")


def rate_text(rate_per_s: float) -> str:
    return f"{rate_per_s:,.6g} task{'' if rate_per_s == 1 else 's'} a second"


def spectrum_text(scenario: Scenario) -> str:
    """All that a plan under a load may use."""
    width, channels = _mhz(scenario.radio.bandwidth_mhz), scenario.radio.channels
    return width if channels == 1 else f"{channels} × {width}"


def load_text(result: Fields, scenario: Scenario) -> str:
    rate = rate_text(result["load"]["task_rate_per_s"])
    return f"{rate} per vehicle, {spectrum_text(scenario)}"


def delivered_text(result: Fields) -> str:
    load = result["load"]
    text = f"{share_text(result)} of {load['tasks']:,} simulated tasks"
    if load["interval_95"]:
        low, high = (share_text(result, min(max(end, 0), 1)) for end in load["interval_95"])
        text += f" (95% interval {low} to {high})"
    return text


def loss_rows(result: Fields) -> list[tuple[str, str, str, str]]:
    """The largest cause comes first. The shares and the delivered share add up to 100%."""
    lost = result["load"]["lost"]
    shares = dict(
        zip(lost, percent_rest(list(lost.values()), result["load"]["tasks"]), strict=True)
    )
    return [
        (_CAUSES[cause][0].capitalize(), shares[cause], *_CAUSES[cause][1:])
        for cause in sorted(lost, key=lambda cause: -lost[cause])
        if lost[cause]
    ]


def losses_text(result: Fields) -> str:
    return ", ".join(f"{name.lower()} {share}" for name, share, *_ in loss_rows(result)) or "none"


def busy_text(result: Fields) -> str:
    busy = [server["busy"] for server in result["servers"]]
    text = f"server {busy.index(max(busy))} receives {percent(max(busy), 0)} of the time"
    if len(busy) > 1:
        text += f"; the mean of all servers is {percent(sum(busy) / len(busy), 0)}"
    return text


def load_numbers(result: Fields) -> Facts:
    load = result["load"]
    facts = [("Delivered", delivered_text(result)), ("Lost", losses_text(result))]
    if result["share"]:
        mean, p95 = (f"{1000 * load['latency_s'][name]:,.1f} ms" for name in ("mean", "p95"))
        facts.append(
            ("Latency", f"{mean} on average; 95% of the delivered tasks take at most {p95}")
        )
        facts.append(("Busiest server", busy_text(result)))
    if len(result["servers"]) > 1:
        free = share_text(result, load["share_without_interference"])
        facts.append(("No interference", f"{free} would be delivered"))
    return facts


def busiest_server(result: Fields) -> tuple[int, Fields] | None:
    """In a coverage plan, the server that needs the most spectrum, with its number."""
    if has_load(result) or not result["assigned"] or "sustainable_task_rate_per_s" not in result:
        return None
    return max(enumerate(result["servers"]), key=lambda numbered: numbered[1]["spectrum_mhz"])


def lacks_spectrum(result: Fields, scenario: Scenario) -> bool:
    busiest = busiest_server(result)
    return busiest is not None and busiest[1]["spectrum_mhz"] > scenario.plan.spectrum_mhz


def assumed_spectrum(result: Fields, scenario: Scenario) -> str:
    """Of a coverage plan, as a clause."""
    text = f"each task gets its own {_mhz(scenario.radio.bandwidth_mhz)} channel"
    if busiest := busiest_server(result):
        text += f", so server {busiest[0]} needs up to {_mhz(busiest[1]['spectrum_mhz'])}"
    return text


def load_options(scenario: Scenario) -> str:
    """The options that turn a coverage plan into one under a load."""
    if scenario.radio.has_papers_link_budget:
        return "--radio nr-v2x --task-rate 2 --task-size 100kB"
    return "--task-rate 2"


def coverage_note(result: Fields, scenario: Scenario) -> str:
    """What the first lines of a coverage plan's pages say."""
    return (
        f"It assumes that {assumed_spectrum(result, scenario)}. To plan for vehicles that share "
        f"the spectrum, give a load, for example with {load_options(scenario)}."
    )


def spectrum_shortage(result: Fields, scenario: Scenario) -> str:
    """Sentences for a plan that `lacks_spectrum`."""
    busiest, given = busiest_server(result), _mhz(scenario.plan.spectrum_mhz)
    assert busiest
    return (
        f"If all vehicles send at once, server {busiest[0]} needs "
        f"{_mhz(busiest[1]['spectrum_mhz'])}. With {given} (plan.spectrum_mhz), each vehicle can "
        f"send {sustainable_rate_text(result['sustainable_task_rate_per_s'])}."
    )


def spectrum_paragraphs(result: Fields, scenario: Scenario) -> list[str]:
    if not (busiest := busiest_server(result)):
        return []
    number, server = busiest
    paragraphs = [
        "A snapshot is the worst case, in which all vehicles send at once. Server "
        f"{number} then receives up to {counted(server['capacity_needed'], 'task')}. At "
        f"{_mhz(scenario.radio.bandwidth_mhz)} each, that is {_mhz(server['spectrum_mhz'])}."
    ]
    if (rate := result["sustainable_task_rate_per_s"]) is not None:
        text = f"If a server has {_mhz(scenario.plan.spectrum_mhz)}, each vehicle can send "
        text += sustainable_rate_text(rate)
        if rate:
            text += " at random times, and the busiest server then rejects at most 1% of its tasks"
        paragraphs.append(f"{text}. The shares on this page do not include this limit.")
    return paragraphs


def sustainable_rate_text(rate_per_s: float) -> str:
    """Rounded down."""
    if not rate_per_s:
        return "no task, because one channel is wider than that"
    if rate_per_s >= 1:
        return rate_text(float(Context(3, ROUND_FLOOR).plus(Decimal(repr(rate_per_s)))))
    period_s = -Context(2, ROUND_FLOOR).minus(Decimal(repr(1 / rate_per_s)))
    return f"one task every {period_s.normalize():,f} s"


def _mhz(spectrum_mhz: float) -> str:
    return f"{spectrum_mhz:,.10g} MHz"
