"""`cosim sweep`."""

from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

import cosim
from cosim.cli import options as o
from cosim.cli import placement_options as p
from cosim.cli import terminal
from cosim.cli.options import split_pair, switch, yaml_value
from cosim.cli.plan import PlanOptions, scenario_to_plan
from cosim.errors import CosimError, InputError
from cosim.shares import percent

_CLASSES_SHOWN = 4
_ROWS_SHOWN = 17  # With the lines around the table, that is one screen.
_TASK_RATE = "plan.task_rate_per_s"  # Only a plan has a load, so this key implies --plan.
_BY_PRICE = ("plan.budget", "plan.target_share")
_RUN_COLUMNS = ("method", "height_m", "tilt_deg", "throughput", "worst_throughput")
_STAGED_COLUMNS = ("cost", "share", "throughput", "direct_only_throughput")
_LOAD_COLUMNS = ("servers", "panels", "cost", "share", "share_bound", "latency_p95_s")
_JOINT_COLUMNS = ("servers", "panels", "cost", "cost_bound", "share", "throughput", "overall_bound")


def sweep(
    *,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=V1,V2,...", help="A key and its values, written as YAML. Can be repeated."
        ),
    ] = None,
    seeds: Annotated[
        str | None, Option(metavar="N,...", help="Run every point with each of these seeds.")
    ] = None,
    scenario: o.ScenarioName = None,
    trace: o.Trace = None,
    overrides: o.Overrides,
    site: p.Site,
    form: o.TraceForm,
    search: p.Search,
    compare: p.Compare = False,
    plan: Annotated[bool, switch("--plan", "Make a plan at each point, as `cosim plan`.")] = False,
    what: PlanOptions,
    load: o.Load,
    pool: o.Workers,
    output: o.Output,
) -> None:
    """Repeat a run or a plan for several values and seeds. The same command resumes."""
    from cosim.config.yaml_text import key_name

    settings = overrides.settings(site, form, search, what, load, keys={"trace.file": trace})
    values: dict[str, Any] = {}
    for text in vary or []:
        key, listed = split_pair("--vary", text, "KEY=V1,V2,...")
        key = key_name(key)
        if key in values:
            raise InputError(f"--vary names {key} twice; list all its values in one option")
        values[key] = yaml_value(f"--vary {key}", f"[{listed}]")
    plan = plan or load.task_rate is not None or _TASK_RATE in values
    if plan and (site.keys() or search.keys().keys() - {"search.solver"}):
        raise InputError(
            "--site, --at, --search and --tolerance are for one panel, not for a sweep of plans"
        )
    if not plan and what.keys().keys() - {"buildings.files"}:
        raise InputError(
            "--servers, --panels, --joint, --budget, --target and --mounts are for a sweep with "
            "--plan"
        )
    if plan:
        scenario = scenario_to_plan(scenario, settings)
    loaded = cosim.load_scenario(scenario, settings)
    if plan:
        asked = {key: values[key][0] for key in _BY_PRICE if all(values.get(key) or [None])}
        what.checked(cosim.load_scenario(loaded, asked))
        loaded = what.checked(loaded)
    with terminal.working() as observer:
        result = cosim.sweep(
            loaded,
            values,
            settings=_beside_profile(settings) if "radio.profile" in values else {},
            seeds=None if seeds is None else yaml_value("--seeds", f"[{seeds}]"),
            compare=compare,
            plan=plan,
            out=output.out,
            overwrite=output.overwrite,
            **vars(pool),
            observer=observer,
        )
    if output.json:
        terminal.print_json(result)
    else:
        _print_sweep(result, list(values))
        terminal.print_line(f"Tables and plots: {result.folder}")
    if result["failed"]:
        raise CosimError(
            f"{result['failed']} of {result['points']} points failed; the others are in sweep.csv, "
            "and the same command retries the failed points"
        )


def _beside_profile(settings: dict[str, Any]) -> dict[str, Any]:
    """The radio keys of the command line, which override a varied profile."""
    return {key: value for key, value in settings.items() if key.partition(".")[0] == "radio"}


def _print_sweep(result: dict[str, Any], keys: list[str]) -> None:
    resumed = f", of which {result['resumed']} were finished earlier" if result["resumed"] else ""
    print(f"Points: {result['points']}{resumed}")
    keys = [key for key in keys if key != "seed"]
    if result["means"]:
        print("Means over the seeds, with their 95% intervals:")
        columns, rows = _table_of_means(result["means"], keys)
    else:
        columns, rows = _table_of_points(result, keys)
    terminal.print_table(columns, rows[:_ROWS_SHOWN])
    if len(rows) > _ROWS_SHOWN:
        file = "means.csv" if result["means"] else "sweep.csv"
        print(f"  and {len(rows) - _ROWS_SHOWN} more rows in {file}")


def _table_of_points(result: dict[str, Any], keys: list[str]) -> tuple[list[str], list[list[str]]]:
    """Under the names that the columns have in sweep.csv."""
    known = {name for row in result["rows"] for name, value in row.items() if value is not None}
    columns: tuple[str, ...] = _RUN_COLUMNS
    if "cost" in result["rows"][0]:
        columns = _JOINT_COLUMNS if known & {"cost_bound", "overall_bound"} else _STAGED_COLUMNS
    if "share_low" in known:
        columns = _LOAD_COLUMNS
    names = [*keys, "seed", *(name for name in columns if name in known)]
    classes = [name for name in result["rows"][0] if name.startswith("class_share.")]
    names += classes[:_CLASSES_SHOWN] + (["status"] if result["failed"] else [])
    return names, [[_cell(row[name]) for name in names] for row in result["rows"]]


def _table_of_means(
    means: list[dict[str, Any]], keys: list[str]
) -> tuple[list[str], list[list[str]]]:
    def with_interval(row: dict[str, Any], name: str, text: Callable[[float], str]) -> list[str]:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        interval = "–" if low is None else f"{text(low)} to {text(high)}"
        return ["–" if row[name] is None else text(row[name]), interval]

    is_plan, methods = "cost" in means[0], {row["method"] for row in means}
    names = [*keys, *(["method"] if len(methods) > 1 else []), "seeds"]
    others = {"cost": "Cost"} if is_plan else {"height_m": "Height (m)", "tilt_deg": "Tilt (°)"}
    measure = "Delivered" if "latency_mean_s" in means[0] else "Served" if is_plan else "Throughput"
    rows = []
    for row in means:
        served = with_interval(
            row, *(("share", percent) if is_plan else ("throughput", "{:.3f}".format))
        )
        rest = (
            "–" if row[name] is None else f"{row[name]:,.{2 if is_plan else 1}f}" for name in others
        )
        rows.append([*(_cell(row[name]) for name in names), *served, *rest])
    return [*names, measure, "95% interval", *others.values()], rows


def _cell(value: Any) -> str:
    if value is None:
        return "–"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
