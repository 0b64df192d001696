"""Fig. 13: the optimal rate as the group grows from three nodes to half, and then to all."""

import math

from matplotlib.figure import Figure

import planner
from sim.studies.charts import claim, finish, mean, trend, where
from sim.studies.networks import QUICK_SIZES, SIZES, brite
from sim.studies.study import Row, Study, grid

FAMILIES = {"waxman": "heavy-tailed", "barabasi-albert": "constant"}
GROUPS = {"three": "3 members", "half": "half the nodes", "all": "all the nodes"}


def cases(quick: bool) -> list[Row]:
    return grid(
        model=list(FAMILIES),
        nodes=QUICK_SIZES if quick else (10, *SIZES),
        seed=range(1, 4 if quick else 11),
    )


def measure(model: str, nodes: int, seed: int) -> list[Row]:
    network, rows = brite(nodes, seed, model, FAMILIES[model]), []
    source, *others = planner.draw_sessions(network, 1, nodes, seed=seed)[0].members
    for group, members in zip(GROUPS, (3, math.ceil(nodes / 2), nodes), strict=True):
        plan = planner.find_rates(network, planner.Session(source, others[: members - 1])).sessions[
            0
        ]
        rows.append(
            {
                "group": group,
                "optimal_bps": plan.optimal_rate,
                "set_by_one_receiver": bool(plan.weakest),
            }
        )
    return rows


def draw(figure: Figure, rows: list[Row]) -> None:
    for axes, (model, capacities) in zip(figure.subplots(1, 2), FAMILIES.items(), strict=True):
        for group, label in GROUPS.items():
            trend(axes, where(rows, model=model, group=group), "nodes", "optimal_bps", label, 1e3)
        finish(
            axes,
            "nodes",
            "optimal rate (kbit/s)",
            f"{model}, {capacities}; means with 95% intervals",
        )


def conclude(rows: list[Row]) -> list[str]:
    uneven, even = (
        [mean(where(rows, model=m, group=g), "optimal_bps") / 1e3 for g in GROUPS] for m in FAMILIES
    )
    shown = "{:.1f}, {:.1f} and {:.1f} kbit/s for 3 members, half and all."
    weak = mean([row for row in rows if row["group"] != "three"], "set_by_one_receiver")
    return [
        claim(
            "With uneven capacities, the rate falls much more up to half the nodes than after.",
            uneven[0] - uneven[1] > 2 * (uneven[1] - uneven[2]),
            shown.format(*uneven),
        ),
        claim(
            "On power-law networks of equal links, it stays roughly constant.",
            even[2] > 0.85 * even[0],
            shown.format(*even),
        ),
        claim(
            "The fall is mainly due to weak receivers, not competition.",
            weak > 0.5,
            f"one receiver's own links set the rate in {weak:.0%} of the larger groups.",
        ),
    ]


STUDY = Study("joins", __doc__, cases, measure, draw, conclude)
