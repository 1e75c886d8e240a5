"""`cosim sweep`."""

from typing import Annotated, Any

from typer import Option

import cosim
from cosim.cli import options as o
from cosim.cli import placement_options as p
from cosim.cli import terminal
from cosim.cli.options import split_pair, switch, yaml_value
from cosim.cli.plan import PlanOptions, scenario_to_plan
from cosim.errors import CosimError, InputError

_CLASSES_SHOWN = 4
_ROWS_SHOWN = 40
_TASK_RATE = "plan.task_rate_per_s"  # Only a plan has a load, so this key implies --plan.
_BY_PRICE = ("plan.budget", "plan.target_share")
_RUN_COLUMNS = ("method", "height_m", "tilt_deg", "throughput", "worst_throughput")
_STAGED_COLUMNS = ("cost", "throughput", "direct_only_throughput", "one_more_server_throughput")
_JOINT_COLUMNS = ("servers", "panels", "cost", "cost_bound", "share", "throughput", "overall_bound")


def sweep(
    *,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=V1,V2,...", help="A key and its values, each YAML. Repeatable."),
    ] = None,
    seeds: Annotated[str | None, Option(metavar="N,...", help="Run every point with each.")] = None,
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
    """Vary keys over values and seeds. The same command resumes."""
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
        what.check(cosim.load_scenario(loaded, asked))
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
        terminal.print_line(f"Table and plots: {result.folder}")
    if result["failed"]:
        raise CosimError(
            f"{result['failed']} of {result['points']} points failed; the others are in sweep.csv, "
            "and the same command tries the failed ones again"
        )


def _beside_profile(settings: dict[str, Any]) -> dict[str, Any]:
    """The radio keys of the command line, which override a varied profile."""
    return {key: value for key, value in settings.items() if key.partition(".")[0] == "radio"}


def _print_sweep(result: dict[str, Any], keys: list[str]) -> None:
    print(f"Points: {result['points']}, with {result['resumed']} from an earlier start")
    known = {name for row in result["rows"] for name, value in row.items() if value is not None}
    columns: tuple[str, ...] = _RUN_COLUMNS
    if "cost" in result["rows"][0]:
        columns = _JOINT_COLUMNS if known & {"cost_bound", "overall_bound"} else _STAGED_COLUMNS
    names = list(dict.fromkeys([*keys, "seed", *(name for name in columns if name in known)]))
    names += [name for name in result["rows"][0] if name.startswith("class_share.")][
        :_CLASSES_SHOWN
    ]
    names += ["status"] if result["failed"] else []
    rows = [[_cell(row[name]) for name in names] for row in result["rows"]]
    terminal.print_table(names, rows[:_ROWS_SHOWN])
    if len(rows) > _ROWS_SHOWN:
        print(f"  and {len(rows) - _ROWS_SHOWN} more rows")


def _cell(value: Any) -> str:
    if value is None:
        return "–"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
