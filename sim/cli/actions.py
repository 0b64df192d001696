"""What each command does, given its arguments by name. Some return the exit status."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from planner.errors import InputError, located, require_choice
from planner.network.units import parse_time
from planner.options import Stage
from planner.text import read_bytes
from sim.cli.terminal import progress_bar, say, show_json, show_table, warn
from sim.scenario import examples as bundled

Arguments = Mapping[str, Any]


def run(arguments: Arguments) -> int:
    from planner.tables import write_csv
    from sim.cli import inputs, views
    from sim.limit import search_limit
    from sim.running import prepare, run_plans

    outputs = [arguments[name] for name in ("report", "trace", "series", "save")]
    inputs.check_outputs(outputs, [arguments["name"], arguments["send"]])
    scenario, saved = inputs.load(arguments)
    said: list[str] = []

    def warn_early(note: str) -> None:
        said.append(note)
        warn(note)

    with progress_bar() as progress, located(arguments["name"]):
        plans = prepare(saved or scenario, None, progress)[1]
        limit = search_limit(scenario, plans, progress) if arguments["find_limit"] else None
        files = (arguments[name] for name in ("send", "received", "trace"))
        result = replace(
            run_plans(scenario, plans, *files, progress=progress, warn=warn_early), limit_rate=limit
        )
    if arguments["report"]:
        from sim.report.page import write_report

        write_report(result, arguments["report"])
    if arguments["series"]:
        write_csv(arguments["series"], result.series_rows())
    if arguments["save"]:
        result.save(arguments["save"])
    if arguments["as_json"]:
        for note in result.notes:
            if note not in said:
                warn(note)
        show_json(result.to_dict())
    else:
        views.show_result(result, said)
    return 0 if result.verdict == "pass" else 1


def plan(arguments: Arguments) -> None:
    from planner.network.writing import write_orientation
    from planner.stages import make_plan
    from sim.cli import inputs, views

    stage = arguments["stop_after"]
    require_choice("--stop-after", stage, get_args(Stage))
    inputs.check_outputs(
        [arguments[name] for name in ("plot", "export", "save")], [arguments["name"]]
    )
    if arguments["export"] and stage == "rate":
        raise InputError("--export needs the flows. Leave out --stop-after rate.")
    scenario, made = inputs.load(arguments)
    with located(arguments["name"]):
        made = made or make_plan(
            scenario.network, scenario.sessions, scenario.planning, stop_after=stage
        )
    if len(scenario.phases) > 1:
        warn("This is the plan before any event. `codedflow run` plans every phase.")
    for warning in made.warnings:
        warn(warning)
    if arguments["plot"]:
        from sim.report.plot import plot_plan

        plot_plan(made, arguments["plot"])
    if arguments["export"]:
        write_orientation(made.network, made.load, arguments["export"])
    if arguments["save"]:
        made.save(arguments["save"])
    if arguments["as_json"]:
        show_json(made.to_dict())
    else:
        views.show_plan(scenario.name, made)


def compare(arguments: Arguments) -> None:
    from planner.baselines import comparison
    from sim.cli import inputs, views

    with located("--time-limit"):
        time_limit = parse_time(arguments["time_limit"])
    scenario, _ = inputs.load(arguments)
    sessions = {session.name: session for session in scenario.sessions}
    if len(sessions) != 1 and not arguments["session"]:
        raise InputError(
            f"{arguments['name']} starts with {len(sessions)} sessions, and `compare` takes one "
            f"alone. Choose it with --session: {', '.join(sessions)}."
        )
    require_choice(
        "--session", name := arguments["session"] or next(iter(sessions)), list(sessions)
    )
    network = scenario.network
    document = comparison.compare(
        network, sessions[name], count_trees=arguments["count_trees"], time_limit=time_limit
    ).to_dict()
    if arguments["as_json"]:
        show_json(document)
    else:
        views.show_comparison(scenario, document)


def inspect(arguments: Arguments) -> None:
    from planner.network.writing import write_network
    from sim.cli import inputs, inspection

    inputs.check_outputs([arguments["export"]], [arguments["name"]])
    scenario, _ = inputs.load(arguments, to_run=False)
    if arguments["export"]:
        write_network(scenario.network, arguments["export"])
    if arguments["as_json"]:
        show_json(inspection.describe(scenario))
    else:
        inspection.show(scenario)


def study(arguments: Arguments) -> int:
    from sim.studies.catalogue import STUDIES, find_study

    if arguments["name"]:
        return _run_study(find_study(arguments["name"]), arguments)
    _list("studies", {name: find_study(name).summary for name in STUDIES}, arguments["as_json"])
    return 0


def sweep(arguments: Arguments) -> int:
    from sim.cli.inputs import parse_overrides
    from sim.studies.sweep import load_sweep

    return _run_study(
        load_sweep(arguments["file"], parse_overrides(arguments["settings"])), arguments
    )


def _run_study(chosen: Any, arguments: Arguments) -> int:
    from sim.studies.runner import run_study

    out = arguments["out"] or Path("results", chosen.name + "-quick" * arguments["quick"])
    with progress_bar() as progress:
        options = {name: arguments[name] for name in ("quick", "jobs", "scheduler")}
        outcome = run_study(chosen, out, progress=progress, **options)
    if arguments["as_json"]:
        counts = {"runs": outcome.runs, "failed": outcome.failed, "findings": [*outcome.findings]}
        show_json({"format": 1, "study": chosen.name, "folder": str(out)} | counts)
    else:
        for finding in outcome.findings:
            say(finding)
        say(f"{outcome.runs:,} runs are in {out}.", "Done: ")
    if outcome.failed:
        warn(f"{outcome.failed:,} of the runs failed. The `error` column of results.csv says why.")
    return 1 if outcome.failed == outcome.runs else 0


def examples(name: str | None, as_json: bool) -> None:
    known = bundled.examples()
    if name is None:
        _list("examples", {each: bundled.summary(path) for each, path in known.items()}, as_json)
        return
    require_choice("The example", name, list(known))
    text = read_bytes(known[name]).decode()
    if as_json:
        show_json({"format": 1, "name": name, "text": text})
    else:
        print(text, end="")


def _list(kind: str, summaries: Mapping[str, str], as_json: bool) -> None:
    if as_json:
        listed = [{"name": name, "summary": summary} for name, summary in summaries.items()]
        show_json({"format": 1, kind: listed})
    else:
        show_table(("Name", "What it shows"), list(summaries.items()), words=2)


def schema() -> None:
    from sim.scenario.schema import json_schema

    show_json(json_schema())
