"""Fig. 6: conceptual against commodity flows, as the group grows on 20 nodes."""

from matplotlib.figure import Figure

import planner
from sim.studies.charts import claim, finish, mean, trends, where
from sim.studies.networks import brite, optimum, strategy
from sim.studies.study import Row, Study, grid


def cases(quick: bool) -> list[Row]:
    return grid(
        members=(2, 5, 10, 20) if quick else range(2, 21), seed=range(1, 4 if quick else 21)
    )


def measure(members: int, seed: int) -> Row:
    network = brite(20, seed)
    source, *others = planner.draw_sessions(network, 1, 20, seed=seed)[0].members
    session = planner.Session(source, others[: members - 1])
    return {
        "conceptual_bps": optimum(network, session),
        "commodity_bps": strategy(network, session, "unicast")[0],
    }


def draw(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(5.5, 3.8)
    axes = figure.subplots()
    trends(
        axes,
        rows,
        "members",
        {"conceptual_bps": "conceptual flows", "commodity_bps": "commodity flows"},
        1e3,
    )
    axes.set_xticks(range(2, 21, 2))
    finish(axes, "members", "optimal rate (kbit/s)", "Means, with 95% intervals")


def conclude(rows: list[Row]) -> list[str]:
    coded, apart = (
        mean(where(rows, members=20), key) / mean(where(rows, members=2), key)
        for key in ("conceptual_bps", "commodity_bps")
    )
    return [
        claim(
            "The rate of commodity flows falls rapidly as the group grows, "
            "unlike that of conceptual flows.",
            apart < coded / 2,
            f"from 2 to 20 members, commodity flows keep {apart:.0%} of their rate and "
            f"conceptual flows {coded:.0%}.",
        )
    ]


STUDY = Study("conceptual-flows", __doc__, cases, measure, draw, conclude)
