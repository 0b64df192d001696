"""Table II: the coded optimum against Steiner tree packing, with the count of trees."""

from matplotlib.figure import Figure

import planner
import sim
from sim.studies.charts import PALETTE, claim, column, finish
from sim.studies.study import Row, Study, grid

# The paper's χ, π and number of trees. It could not compute π for C(5, 3).
PAPER = {
    "butterfly": (2, 1.875, 17),
    "C(3, 2)": (2, 1.8, 26),
    "strength-gap": (13.5, 13.5, 298),
    "C(4, 3)": (3, 2.667, 1_113),
    "C(4, 2)": (2, 1.778, 1_128),
    "C(5, 4)": (4, 3.571, 75_524),
    "C(5, 2)": (2, 1.786, 119_104),
    "C(5, 3)": (3, None, 49_956_624),
}


def cases(quick: bool) -> list[Row]:
    return grid(name=list(PAPER))


def measure(name: str) -> Row:
    if name.startswith("C("):
        network = planner.generate_network(
            "combination", n=int(name[2]), k=int(name[5]), min_capacity=1e6
        )
        session = planner.Session("s", [node for node in network.nodes if node.startswith("t")])
    else:
        scenario = sim.load_scenario(name)
        network, session = scenario.network, scenario.sessions[0]
    found = planner.compare(network, session, count_trees=True).to_dict()
    sizes = {
        "nodes": len(network.nodes),
        "members": len(session.members),
        "links": len(network.links),
    }
    return sizes | {
        key: found[key]
        for key in ("coded_bps", "tree_packing_bps", "coding_advantage", "steiner_trees")
    }


def draw(figure: Figure, rows: list[Row]) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    names = column(rows, "name")
    left.bar_label(
        left.barh(names, [100 * (row["coding_advantage"] - 1) for row in rows], color=PALETTE[0]),
        fmt="%.1f",
        padding=2,
    )
    trees = column(rows, "steiner_trees")
    right.bar_label(
        right.barh(names, trees, color=PALETTE[1], log=True), [f"{n:,}" for n in trees], padding=2
    )
    left.invert_yaxis()
    left.margins(x=0.1)
    right.set_xlim(1, 1e10)
    finish(left, "rate gained by coding (%)", "", "Exact values", from_zero=False)
    finish(right, "Steiner trees", "", "Exact counts", from_zero=False)


def conclude(rows: list[Row]) -> list[str]:
    lines = []
    for row in rows:
        coded, packing, trees = PAPER[row["name"]]
        ours = row["coded_bps"] / 1e6, round(row["tree_packing_bps"] / 1e6, 3), row["steiner_trees"]
        stated = f"{row['name']} codes {coded}, packs {packing or '?'} and has {trees:,} trees."
        lines.append(
            claim(
                stated,
                ours == (coded, packing or ours[1], trees),
                "{:g}, {:g} and {:,}.".format(*ours),
            )
        )
    return lines


STUDY = Study("table-2", __doc__, cases, measure, draw, conclude)
