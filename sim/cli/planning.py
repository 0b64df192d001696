"""The `plan` and `compare` commands."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, get_args

from planner.common.errors import InputError, located, require_choice, some_of
from planner.common.units import parse_time
from planner.options import GOSSIP_METHODS, Stage
from sim.cli.arguments import Input, Json, option


def plan(
    given: Input,
    as_json: Json = False,
    stage: Annotated[
        str, option("--stop-after", "STAGE", "rate, flows, streams or code.")
    ] = "code",
    plot: Annotated[Path | None, option("--plot", "FILE", "Draw it as PNG, SVG or PDF.")] = None,
    export: Annotated[Path | None, option("--export", "FILE", "Arcs as GraphML or DOT.")] = None,
    save: Annotated[Path | None, option("--save", "FILE.json", "Save the plan, for `run`.")] = None,
    write_code: Annotated[
        Path | None, option("--write-code", "FILE.yaml", "A scenario with the code written out.")
    ] = None,
) -> None:
    """Find the optimal rate, flows, streams and code."""
    from sim.cli import inputs, terminal

    last: Stage = require_choice("--stop-after", stage, get_args(Stage))
    inputs.check_outputs([plot, export, save, write_code], [given.name])
    if export and stage == "rate":
        raise InputError("--export needs the flows. Leave out --stop-after rate.")
    if write_code and stage != "code":
        raise InputError("--write-code needs the code. Leave out --stop-after.")
    scenario, saved = inputs.load(given)

    from planner.network.writing import write_orientation
    from planner.stages import make_plan
    from sim.cli.views.plan import show_plan

    network, sessions, options = scenario.network, scenario.sessions, scenario.planning
    with located(given.name), terminal.progress_bar() as progress:
        if not saved and options.method in GOSSIP_METHODS and last == "code":
            from sim.scenario.yardsticks import optima_or_bounds

            if export or write_code:
                raise InputError(f"Under {options.method} there are no flows and no code to write.")
            saved = optima_or_bounds(replace(scenario, phases=scenario.phases[:1]), progress)[0]
            terminal.warn(f"Under {options.method}, nodes follow no plan. This is their yardstick.")
        made = saved or make_plan(network, sessions, options, stop_after=last, progress=progress)
    if len(scenario.phases) > 1:
        terminal.warn("This is the plan before any event. `codedflow run` plans every phase.")
    for warning in made.warnings:
        terminal.warn(warning)
    if write_code:
        from sim.scenario.written import write_scenario

        with located("--write-code"):
            write_scenario(scenario, made, write_code, terminal.warn)
    if plot:
        from sim.report.plot import plot_plan

        plot_plan(made, plot)
    if export:
        write_orientation(network, made.load, export)
    if save:
        made.save(save)
    if as_json:
        terminal.show_json(made.to_dict())
    else:
        show_plan(scenario.name, made)


def compare(
    given: Input,
    as_json: Json = False,
    session: Annotated[str | None, option("--session", "NAME", "Which, of several.")] = None,
    count_trees: Annotated[bool, option("--count-trees", None, "Count Steiner trees.")] = False,
    time_limit: Annotated[str, option("--time-limit", "TIME", "For a hard value [20 s].")] = "20",
    protocols: Annotated[
        list[Path] | None, option("--protocol", "FILE.py", "Simulate your own too. Repeatable.")
    ] = None,
) -> None:
    """Set coding beside its bounds and the uncoded strategies, or gossip beside its baselines."""
    from planner.baselines import across, comparison
    from sim.cli import inputs, terminal
    from sim.cli.views.comparison import show_comparison, show_cut_bound, show_radios

    with located("--time-limit"):
        seconds = parse_time(time_limit)
    scenario, _ = inputs.load(given)
    sent = [each.name for phase in scenario.phases for each in phase.sessions if each.message]
    if protocols and count_trees:
        raise InputError("--protocol compares simulations, and --count-trees plans. Give one.")
    if session in sent or (sent and not session):
        from sim.cli.messages import compare_methods

        if count_trees:
            raise InputError("--count-trees is for a stream. Remove the session's `message`.")
        if not session and len(names := [*dict.fromkeys(sent)]) > 1:
            raise InputError(f"There are several messages. Give one --session: {some_of(names)}.")
        with located(given.name):
            return compare_methods(scenario, session or sent[0], protocols or (), as_json)
    if protocols:
        from sim.cli.messages import compare_streams

        return compare_streams(scenario, session, protocols, as_json)
    sessions = {each.name: each for each in scenario.sessions}
    if not sessions:
        raise InputError(f"{given.name} starts with no session, so there is nothing to compare.")
    if len(sessions) > 1 and not session:
        if count_trees:
            raise InputError(f"--count-trees takes one --session: {', '.join(sessions)}.")
        fairness = scenario.planning.fairness
        if scenario.network.has_radios:
            each = comparison.compare_radios(
                scenario.network, scenario.sessions, fairness=fairness, time_limit=seconds
            )
            document = {"format": 1, "sessions": [found.to_dict() for found in each]}
            return terminal.show_json(document) if as_json else show_radios(scenario, each)
        bound = across.cut_bound(
            scenario.network, scenario.sessions, fairness=fairness, time_limit=seconds
        )
        return terminal.show_json(bound.to_dict()) if as_json else show_cut_bound(scenario, bound)
    require_choice("--session", name := session or next(iter(sessions)), list(sessions))
    found = comparison.compare(
        scenario.network, sessions[name], count_trees=count_trees, time_limit=seconds
    )
    return terminal.show_json(found.to_dict()) if as_json else show_comparison(scenario, found)
