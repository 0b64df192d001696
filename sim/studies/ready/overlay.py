"""Figs. 11 and 12: standard multicast, overlay multicast and all-unicast."""

from dataclasses import replace

from matplotlib.figure import Figure

import planner
from sim.studies.charts import claim, column, finish, groups, mean, trends, where
from sim.studies.networks import QUICK_SIZES, SIZES, brite, strategy
from sim.studies.study import Row, Study, grid

NAMES = {"standard": "standard multicast", "overlay": "overlay multicast", "unicast": "all unicast"}


def cases(quick: bool) -> list[Row]:
    return grid(
        members=(3, 10), nodes=QUICK_SIZES if quick else SIZES, seed=range(1, 4 if quick else 11)
    )


def measure(members: int, nodes: int, seed: int) -> Row:
    network = brite(nodes, seed)
    session = planner.draw_sessions(network, 1, members, seed=seed)[0]
    found = {
        "standard": strategy(network, session),
        "overlay": strategy(replace(network, hosts=()), session),
        "unicast": strategy(network, session, "unicast"),
    }
    row = {f"{name}_bps": rate for name, (rate, _) in found.items()}
    row |= {f"{name}_efficiency": efficiency for name, (_, efficiency) in found.items()}
    return row | {
        f"{name}_share": row[f"{name}_bps"] / row["standard_bps"] for name in ("overlay", "unicast")
    }


def draw(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(9, 6.5)
    for (top, bottom), (members, group) in zip(
        figure.subplots(2, 2).T, groups(rows, "members").items(), strict=False
    ):
        trends(top, group, "nodes", {f"{key}_bps": name for key, name in NAMES.items()}, 1e3)
        finish(
            top, "nodes", "optimal rate (kbit/s)", f"{members} members; means with 95% intervals"
        )
        trends(bottom, group, "nodes", {f"{key}_efficiency": name for key, name in NAMES.items()})
        finish(bottom, "nodes", "bandwidth efficiency")


def conclude(rows: list[Row]) -> list[str]:
    few, many = (mean(where(rows, members=members), "unicast_share") for members in (3, 10))
    share, least = mean(rows, "overlay_share"), min(column(rows, "overlay_share"))
    price = mean(rows, "overlay_efficiency") / mean(rows, "standard_efficiency")
    return [
        claim(
            "Overlay multicast gets over 95% of the standard rate on average.",
            share > 0.95,
            f"{share:.1%}, and {least:.1%} at the least.",
        ),
        claim(
            "All-unicast gets less, and more so in a larger group.",
            many < few < 1,
            f"{few:.0%} with 3 members and {many:.0%} with 10.",
        ),
        claim(
            "The overlay's bandwidth efficiency is slightly lower.",
            0.8 < price < 1,
            f"{price:.0%} of the standard one.",
        ),
    ]


STUDY = Study("overlay", __doc__, cases, measure, draw, conclude)
