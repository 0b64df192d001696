"""Fig. 14: a new session on what is left, against planning everything again."""

from matplotlib.figure import Figure

import planner
from sim.studies.charts import claim, finish, groups, mean, trends
from sim.studies.networks import QUICK_SIZES, SIZES, brite
from sim.studies.study import Row, Study, grid

NAMES = {
    "previous_bps": "previous optimum",
    "reoptimised_bps": "re-optimised",
    "incremental_bps": "incremental",
}


def cases(quick: bool) -> list[Row]:
    return grid(
        existing=(2, 3, 4, 5),
        nodes=QUICK_SIZES if quick else SIZES,
        seed=range(1, 2 if quick else 9),
    )


def measure(existing: int, nodes: int, seed: int) -> Row:
    network = brite(nodes, seed)
    sessions = planner.draw_sessions(network, existing + 1, 5, seed=seed)
    before = planner.make_plan(network, sessions[:-1], stop_after="flows").sessions
    left = planner.find_rates(network, sessions, keep=before).sessions[-1].optimal_rate
    again = planner.find_rates(network, sessions).sessions[-1].optimal_rate
    previous = before[0].optimal_rate
    return {
        "previous_bps": previous,
        "reoptimised_bps": again,
        "incremental_bps": min(left, previous),
        "starved": not left,
    }


def draw(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(9, 6.5)
    for axes, (existing, group) in zip(
        figure.subplots(2, 2).flat, groups(rows, "existing").items(), strict=False
    ):
        trends(axes, group, "nodes", NAMES, 1e3)
        finish(
            axes,
            "nodes",
            "rate of a session (kbit/s)",
            f"{existing} sessions before; means with 95% intervals",
        )


def conclude(rows: list[Row]) -> list[str]:
    kept = mean(rows, "reoptimised_bps") / mean(rows, "previous_bps")
    crowded = groups([row for row in rows if row["existing"] > 2], "nodes")
    shares = {
        n: mean(g, "incremental_bps") / mean(g, "reoptimised_bps") for n, g in crowded.items()
    }
    listed = ", ".join(f"{share:.0%} on {nodes} nodes" for nodes, share in shares.items())
    return [
        claim(
            "One more session does not lower the optimum dramatically.",
            kept > 0.85,
            f"{kept:.0%} of the rate is kept.",
        ),
        claim(
            "After more than two sessions, what is left gives a new one a low rate, or none.",
            max(shares.values()) < 0.7,
            f"of the re-optimised rate it gets {listed}; and nothing in "
            f"{mean(rows, 'starved'):.0%} of all runs.",
        ),
    ]


STUDY = Study("new-session", __doc__, cases, measure, draw, conclude)
