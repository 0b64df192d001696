"""What `codes` shows."""

from planner.codes.comparison import CodeComparison, Trial
from planner.decisions import SessionPlan
from planner.fields.field import Field
from sim.cli.terminal import say, show_table
from sim.cli.views.network import show_assumptions, show_heading
from sim.scenario.scenario import Scenario
from sim.wording import codes, plans
from sim.wording.quantities import seconds

_TITLES = ("Method", "Field", "Success", "Coding nodes", "Memory", "Decoding delay", "Delay")
_ANSWERS = {
    "code": "a code exists.",
    "none": "no scalar linear code exists on these streams (proven by a full search).",
    "unknown": "unknown: the search reached its time limit. Raise --time-limit.",
}


def show_codes(scenario: Scenario, plan: SessionPlan, found: CodeComparison) -> None:
    """The trials, each field's answer, and the code over the smallest field."""
    show_heading(scenario.name, scenario.network)
    say(plans.flow(plan), "Streams: ")
    say()
    show_table(_TITLES, [_row(trial) for trial in found.trials], words=3)
    say(
        "Memory is in packets, and decoding delay in generations. Delay is the slowest "
        "receiver's, by the planned latencies; `codedflow run` measures it."
    )
    if found.best.has_memory:
        reason = "with memory, which the dependency cycles need; lif has no order to work in"
    else:
        for each in found.fields:
            say(_ANSWERS[each.answer], f"{Field(each.k)}: ")
        reason = "proven" if found.proven else "not proven: a smaller one may do"
    say(f"{found.best.field} ({reason}).", "Smallest field: ")
    for label, text in codes.algebra(found.best, always=True):
        say(text, label)
    show_assumptions(scenario.network)


def _row(trial: Trial) -> list[str]:
    success = "yes" if trial.successes else "no"
    if trial.method == "random":
        success = f"{trial.successes} of {trial.tries}"
    row = [trial.method, str(Field(trial.field)), success]
    if trial.successes:
        row += [f"{each:,}" for each in (trial.coding_nodes, trial.memory, trial.decoding_delay)]
        row.append(seconds(trial.delay_s))
    return row
