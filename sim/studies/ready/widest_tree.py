"""Fig. 16: rate and bandwidth efficiency of the optimum, against the widest Steiner tree."""

from matplotlib.figure import Figure

import planner
from sim.studies.charts import claim, finish, mean, trends, where
from sim.studies.networks import QUICK_SIZES, SIZES, brite, strategy
from sim.studies.study import Row, Study, grid

NAMES = {"coded": "optimal multicast", "tree": "widest Steiner tree"}
CAPACITIES = ("heavy-tailed", "constant")


def cases(quick: bool) -> list[Row]:
    return grid(
        capacities=CAPACITIES,
        nodes=QUICK_SIZES if quick else SIZES,
        seed=range(1, 4 if quick else 16),
    )


def measure(capacities: str, nodes: int, seed: int) -> Row:
    network = brite(nodes, seed, capacities=capacities)
    session = planner.draw_sessions(network, 1, 5, seed=seed)[0]
    coded, tree = strategy(network, session), strategy(network, session, "widest-tree")
    rates = {"coded_bps": coded[0], "tree_bps": tree[0], "gain": coded[0] / tree[0]}
    return rates | {"coded_efficiency": coded[1], "tree_efficiency": tree[1]}


def draw(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(9, 6.5)
    for (top, bottom), capacities in zip(figure.subplots(2, 2).T, CAPACITIES, strict=True):
        group = where(rows, capacities=capacities)
        trends(top, group, "nodes", {f"{key}_bps": name for key, name in NAMES.items()}, 1e3)
        finish(top, "nodes", "rate (kbit/s)", f"{capacities} capacities; means with 95% intervals")
        trends(bottom, group, "nodes", {f"{key}_efficiency": name for key, name in NAMES.items()})
        finish(bottom, "nodes", "bandwidth efficiency")


def conclude(rows: list[Row]) -> list[str]:
    uneven, even = (where(rows, capacities=capacities) for capacities in CAPACITIES)
    gains = mean(uneven, "gain"), mean(even, "gain")
    coded, tree = (mean(uneven, f"{key}_efficiency") for key in NAMES)
    return [
        claim(
            "With uneven capacities, the optimum is over twice the widest tree's rate.",
            gains[0] > 2,
            f"{gains[0]:.2f} times.",
        ),
        claim(
            "With equal capacities, the gain is larger still.",
            gains[1] > gains[0],
            f"{gains[1]:.2f} times.",
        ),
        claim(
            "With uneven capacities, the optimum also has the better bandwidth efficiency.",
            coded > tree,
            f"{coded:.3f} against {tree:.3f}, for the widest tree with the fewest links.",
        ),
    ]


STUDY = Study("widest-tree", __doc__, cases, measure, draw, conclude)
