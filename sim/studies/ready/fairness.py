"""Fig. 15 and Table V: the total rate of three sessions under each kind of fairness."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import planner
from sim.studies.charts import claim, column, finish, trends, where
from sim.studies.networks import brite
from sim.studies.study import Row, Study, grid

RULES: Any = ("none", "max-min", "equal")


def cases(quick: bool) -> list[Row]:
    steps, sizes = (6, (10, 20, 50)) if quick else (24, (10, 20, 50, 100, 150, 250, 350))
    weights = [
        {"nodes": 20, "seed": 1, "w1": first / steps, "w2": second / steps}
        for first in range(1, steps)
        for second in range(1, steps - first)
    ]
    return weights + grid(nodes=sizes, seed=range(1, 4 if quick else 21))


def measure(nodes: int, seed: int, w1: float | None = None, w2: float = 0.0) -> Row:
    network = brite(nodes, seed)
    sessions = planner.draw_sessions(network, 3, 3, seed=seed)

    def total(fairness: Any) -> float:
        plan = planner.find_rates(network, sessions, planner.PlanOptions(fairness=fairness))
        return sum(each.optimal_rate for each in plan.sessions)

    if w1 is None:
        row = {f"{rule}_bps": total(rule) for rule in RULES}
        return row | {f"{rule}_share": row[f"{rule}_bps"] / row["none_bps"] for rule in RULES[1:]}
    sessions = [
        replace(each, weight=weight)
        for each, weight in zip(sessions, (w1, w2, 1 - w1 - w2), strict=True)
    ]
    return {"weighted_bps": total("weighted")}


def draw(figure: Figure, rows: list[Row]) -> None:
    left, right = figure.subplots(1, 2)
    totals = np.array(column(rows, "weighted_bps")) / 1e3
    surface = left.tricontourf(column(rows, "w1"), column(rows, "w2"), totals, 12, cmap="cividis")
    figure.colorbar(surface, label="total rate (kbit/s)")
    finish(
        left,
        "weight of session 1",
        "weight of session 2",
        "Weighted fairness on 20 nodes",
        from_zero=False,
    )
    trends(
        right, where(rows, w1=None), "nodes", {f"{rule}_share": rule for rule in RULES[1:]}, 0.01
    )
    finish(
        right,
        "nodes",
        "share of the highest total (%)",
        "Means, with 95% intervals",
        from_zero=False,
    )


def conclude(rows: list[Row]) -> list[str]:
    totals = column(rows, "weighted_bps")
    large = [row["max-min_share"] for row in where(rows, w1=None) if row["nodes"] >= 50]
    small = [row["max-min_share"] for row in where(rows, w1=None) if row["nodes"] < 50]
    best = sum(share > 1 - 1e-6 for share in large)
    return [
        claim(
            "The weights matter much to the total.",
            min(totals) < 0.7 * max(totals),
            f"it runs from {min(totals) / 1e3:.1f} to {max(totals) / 1e3:.1f} kbit/s.",
        ),
        claim(
            "From 50 nodes up, max-min fairness always reaches the highest total.",
            best == len(large),
            f"on {best} of {len(large)} networks; {min(large):.1%} of it at the least.",
        ),
        claim(
            "On smaller networks it usually falls short by little.",
            np.mean(small).item() > 0.95,
            f"{np.mean(small):.1%} of it on average, and {min(small):.1%} at the least.",
        ),
    ]


STUDY = Study("fairness", __doc__, cases, measure, draw, conclude)
