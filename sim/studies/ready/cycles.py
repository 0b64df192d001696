"""How often flows have cycles, and how each coding method and field size copes with them."""

import math
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

import planner
import sim
from sim.studies.charts import claim, column, finish, groups, mean, trend, where
from sim.studies.networks import brite, forced_cycles
from sim.studies.study import Row, Study, grid

CLASSES = ("acyclic", "link-cyclic", "simple-cycle", "knot")
METHODS: Any = ("lif", "convolutional", "random")
FIELDS = (1, 2, 3, 4, 6, 8, 16)


def cases(quick: bool) -> list[Row]:
    classes = grid(part=["classes"], flows=["least", "any"], seed=range(1, 7 if quick else 301))
    return classes + grid(
        part=["codes"], flows=["natural", "forced"], seed=range(1, 4 if quick else 101)
    )


def measure(part: str, flows: Any, seed: int) -> list[Row]:
    if flows == "forced":
        network, session = forced_cycles(2 + seed % 5, seed)
    else:
        network = brite(12 + seed % 29, seed)
        session = planner.draw_sessions(network, 1, 4 + seed % 7, seed=seed)[0]
    options = planner.PlanOptions(bandwidth=flows if part == "classes" else "least", seed=seed)
    plan = planner.make_plan(network, session, options, stop_after="streams")
    shared = {"cycles": plan.sessions[0].cycles, "receivers": len(session.receivers)}
    if part == "classes":
        return [shared]
    return [shared | try_code(plan, **choice) for choice in grid(method=METHODS, field=FIELDS)]


def try_code(plan: planner.Plan, method: Any, field: int) -> Row:
    row: Row = {"method": method, "field": field, "success": False}
    streams = plan.sessions[0].streams
    assert streams
    if method == "random":
        # Ho et al.: at least (1 − receivers/q)^η, for η streams with random coefficients.
        drawn = sum(len(feeds) > 1 for feeds in streams.feeds)
        row["bound"] = max(1 - len(streams.paths) / 2**field, 0.0) ** drawn
    try:
        plan = planner.assign_codes(plan, replace(plan.options, method=method, field=field))
    except planner.InputError:  # the field is too small, or LIF has met a dependency cycle
        return row
    code = plan.sessions[0].code
    assert isinstance(code, planner.Code)
    if code.lacking_rank:
        return row
    result = sim.simulate(plan)
    measured = result.phases[0].sessions[0]
    return row | {
        "success": result.verdict == "pass",
        "decoding_lag": code.flush,
        "max_delay_s": max(each.max_delay or 0 for each in measured.receivers.values()),
        "coding_nodes": len(code.coding_nodes),
        "share": (measured.measured_rate or 0) / measured.optimal_rate,
    }


def draw(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(11, 7)
    classes, *chances, lag, nodes, rate = figure.subplots(2, 3).flat
    for flows, label in (("least", "least bandwidth"), ("any", "no second stage")):
        found = [
            {"class": name, "is": row["cycles"] == name}
            for row in where(rows, flows=flows)
            for name in CLASSES
        ]
        trend(classes, found, "class", "is", label)
    classes.tick_params(axis="x", labelsize=8)
    finish(classes, "class", "share of optimal flows", "Random networks")
    for axes, flows in zip(chances, ("natural", "forced"), strict=True):
        for method in METHODS:
            trend(axes, where(rows, flows=flows, method=method), "field", "success", method)
        trend(axes, where(rows, flows=flows), "field", "bound", "bound for random")
        finish(axes, "k of GF(2^k)", "chance of success", f"On {flows} flows")
    for axes, key, title in (
        (lag, "decoding_lag", "decoding delay (generations)"),
        (nodes, "coding_nodes", "nodes that code"),
        (rate, "share", "measured over optimal rate"),
    ):
        for flows, method in (
            ("natural", "lif"),
            ("natural", "random"),
            ("forced", "convolutional"),
            ("forced", "random"),
        ):
            trend(axes, where(rows, flows=flows, method=method), "field", key, f"{flows}, {method}")
        finish(axes, "k of GF(2^k)", title, "Codes that work")
    for axes in (*chances, lag, nodes, rate):
        axes.set_xticks(FIELDS)


def conclude(rows: list[Row]) -> list[str]:
    lines = []
    for flows, title in (("least", "With"), ("any", "Without")):
        found = column(where(rows, flows=flows), "cycles")
        counts = ", ".join(f"{found.count(name)} {name}" for name in CLASSES)
        lines.append(f"{title} the least-bandwidth stage, of {len(found)} flows: {counts}.")
    forced = where(rows, flows="forced", method="convolutional", field=8)
    drawn = groups(where(rows, method="random"), "field")
    chances = ", ".join(
        f"k = {k}: {mean(g, 'success'):.0%} against {mean(g, 'bound'):.0%}"
        for k, g in drawn.items()
    )
    return [
        *lines,
        claim(
            "A code with memory reaches the full rate on any dependency cycle.",
            mean(forced, "success") == 1,
            f"over GF(2^8), {mean(forced, 'success'):.0%} of {len(forced)} forced flows decode, at "
            f"{mean(forced, 'share'):.2%} of the optimum, "
            f"{mean(forced, 'decoding_lag'):.1f} generations late.",
        ),
        claim(
            "Random codes succeed at least as often as the bound says.",
            all(
                mean(g, "success") >= mean(g, "bound") - 1 / math.sqrt(len(g))
                for g in drawn.values()
            ),
            f"{chances}.",
        ),
    ]


STUDY = Study("cycles", __doc__, cases, measure, draw, conclude)
