"""The texts of brief.html. They do not grow with the plan, so that they fit on one sheet."""

from cosim.config.schema import Scenario
from cosim.reports import notes
from cosim.reports.plan import buying, load, sensitivity, wording
from cosim.reports.plan.amounts import Fields, has_load, in_currency, new_count
from cosim.reports.plan.equipment import servers_and_panels
from cosim.reports.wording import Facts, clause, counted, sentence

_MOST_MODEL_RISKS = 3


def purchase_rows(result: Fields) -> list[tuple[str, str]]:
    """Each kind of equipment with its cost, and then the total."""
    rows = []
    for kind, name in (("server", "RSU"), ("panel", "RIS")):
        if count := new_count(result, kind):
            cost = sum(item["cost"] for item in result[f"{kind}s"])
            rows.append((f"{counted(count, f'new {kind}')} ({name})", in_currency(result, cost)))
    return [*rows, ("Total", in_currency(result, result["cost"]))] if rows else []


def purchase_notes(result: Fields) -> list[str]:
    servers, panels = (len(result[f"{k}s"]) - new_count(result, k) for k in ("server", "panel"))
    sentences = []
    if (existing := servers_and_panels(servers, panels, "existing")) != "nothing":
        sentences.append(f"The plan uses {existing}.")
    if result["share"]:
        sentences += buying.value_of_panels(result)[:1]
    return [*sentences, *filter(None, [buying.poor_value_text(result)])]


def assumptions(result: Fields, scenario: Scenario) -> Facts:
    heading, _ = notes.radio_caveat(scenario)
    radio, tasks = scenario.radio, notes.task_in_short(scenario.task)
    link = f"{radio.frequency_ghz:g} GHz, link budget {radio.link_budget_db:.0f} dB"
    if has_load(result):
        rate = load.rate_text(result["load"]["task_rate_per_s"])
        spectrum = f"{load.spectrum_text(scenario)}, shared by all vehicles"
        demand = f"{rate} per vehicle; {tasks}"
    else:
        spectrum = load.assumed_spectrum(result, scenario)
        demand = f"one task for each vehicle, and no interference; {tasks}"
    vehicles = f"{result['vehicles'] / result['instances']:,.0f} vehicles on average"
    traffic = f"{counted(result['instances'], 'snapshot')} with {vehicles}"
    if result["origin"]["made_up_traffic"]:
        traffic += f"; {clause(notes.made_up_traffic(scenario)[0])}"
    trees = result.get("trees")
    with_trees = f", with {counted(trees['count'], 'tree')}" if trees else ""
    facts = [
        ("Radio", f"{clause(heading).removeprefix('the radio is ')}, {link}"),
        ("Path loss", notes.path_loss_in_short(scenario) + with_trees),
        ("Spectrum", spectrum),
        ("Load", demand),
        ("Traffic", traffic),
    ]
    if result["cost"]:
        facts.append(("Prices", buying.prices_in_short(result)))
    return facts


def main_risks(result: Fields, scenario: Scenario) -> list[str]:
    risks = []
    if load.lacks_spectrum(result, scenario):
        risks.append(load.spectrum_shortage(result, scenario))
    clauses = [sensitivity.case_text(result, *each) for each in sensitivity.model_errors(result)]
    clauses[_MOST_MODEL_RISKS:] = [sensitivity.failure_text(result)]
    if result.get("validation"):
        clauses.append(wording.unseen_text(result))
    risks += [sentence(each) for each in clauses if each]
    return [*risks, " ".join(notes.street_model_caveat(scenario))]
