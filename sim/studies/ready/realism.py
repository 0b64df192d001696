"""What survives of the LP's rate under real conditions, and the queue that a plan needs."""

from __future__ import annotations

from importlib.util import find_spec
from statistics import median
from typing import TYPE_CHECKING, Any

import planner
import sim
from sim.studies.charts import claim, column, finish, groups, mean, percent_ticks, trend, where
from sim.studies.study import Row, Study, grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REAL = ("abilene", "sndlib/germany50", "sndlib/geant")  # one bundled, and two of TopoHub's
_CONDITIONS: dict[str, dict[str, Any]] = {
    "ideal": {},
    "headers": {"simulation.header": 32},
    "jitter": {"network.defaults.jitter": "1 ms"},
    "cross traffic": {"network.defaults.background": "30%"},
    "realistic": {"simulation.realistic": True},
    "realistic, 1% loss": {
        "simulation.realistic": True,
        "network.defaults.loss": "1%",
        "coding.method": "rlnc",
    },
}
_QUEUED = ("jitter", "cross traffic")
_RATE = 50e6
_PACKETS = 20_000  # of the session, in a run


def _cases(quick: bool) -> list[Row]:
    networks = [f"waxman-{n}" for n in ((12,) if quick else (15, 30, 60))] + list(
        _REAL[: 1 if quick or not find_spec("topohub") else None]
    )
    seeds, headrooms = (
        range(1, 2 if quick else 5),
        (0.0, 0.1) if quick else (0.0, 0.01, 0.03, 0.05, 0.1, 0.2),
    )
    packets = [_PACKETS // (5 if quick else 1)]
    plain = grid(
        condition=list(_CONDITIONS), headroom=[0.0], network=networks, seed=seeds, packets=packets
    )
    return plain + grid(
        condition=_QUEUED, headroom=headrooms[1:], network=networks, seed=seeds, packets=packets
    )


def _base(network: str) -> str | dict[str, Any]:
    if "/" in network:
        return {"network": {"topohub": network, "defaults": {"capacity": "1 Gbps"}}}
    model, _, nodes = network.partition("-")
    generated = {"model": model, "nodes": nodes, "capacities": "heavy-tailed"}
    return {"network": {"generate": generated, "defaults": {"delay": "2 ms"}}} if nodes else network


def _measure(condition: str, headroom: float, network: str, seed: int, packets: int) -> Row:
    base = _base(network)
    overrides = {"seed": seed, "sessions": [{"random_members": 5}]} | _CONDITIONS[condition]
    overrides |= {"planning.headroom": headroom} if headroom else {}
    first = sim.load_scenario(base, overrides)
    # Capacities are scaled to a common rate, so that 1 ms of jitter means the same on each.
    rate = planner.find_rates(first.network, first.sessions).sessions[0].optimal_rate
    overrides |= {"network.scale": _RATE / rate, "simulation.duration": packets * 8192 / _RATE}
    result = sim.simulate(sim.load_scenario(base, overrides))
    (phase,) = result.phases
    (session,) = phase.sessions
    receivers = session.receivers.values()
    return {
        "verdict": result.verdict,
        "share": session.measured_rate and session.measured_rate / session.optimal_rate,
        "peak_queue": max(link.peak_queue for link in phase.links),
        "peak_buffer_bytes": max(phase.peak_buffer_bytes.values(), default=0),
        "p99_delay_s": max(each.p99_delay or 0.0 for each in receivers),
    }


def _draw(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(11, 4.2)
    shares, queues = figure.subplots(1, 2, width_ratios=(3, 2))
    plain = [
        row | {"condition": row["condition"].replace(", ", ",\n")}
        for row in where(rows, headroom=0.0)
    ]
    for label, real in (("random networks", False), ("real backbones", True)):
        trend(
            shares,
            [row for row in plain if (row["network"] in _REAL) == real],
            "condition",
            "share",
            label,
        )
    finish(shares, "", "decoded rate / optimum", from_zero=False)
    for condition in _QUEUED:
        own = sorted(where(rows, condition=condition), key=lambda row: row["headroom"])
        trend(queues, own, "headroom", "peak_queue", condition)
    finish(queues, "headroom", "longest queue (packets)", apart=False)
    percent_ticks(queues)


def _conclude(rows: list[Row]) -> list[str]:
    findings = []
    for condition, own in groups(where(rows, headroom=0.0), "condition").items():
        shares, passed = column(own, "share"), len(where(own, verdict="pass"))
        measured = (
            f"{mean(own, 'share'):.1%} on average and {min(shares, default=0):.1%} at least; "
            f"{passed} of {len(own)} pass, with queues of up to "
            f"{max(column(own, 'peak_queue')):,} packets."
        )
        findings.append(
            claim(
                f"Nine tenths of the optimum survive ({condition}).",
                min(shares, default=0) >= 0.9,
                measured,
            )
        )
    for condition in _QUEUED:
        by_headroom = sorted(groups(where(rows, condition=condition), "headroom").items())
        needs = (
            f"with {headroom:.0%}, {len(where(own, verdict='pass'))} of {len(own)} pass, and the "
            f"longest queue is {median(column(own, 'peak_queue')):.0f} "
            f"({max(column(own, 'peak_queue'))} at most)"
            for headroom, own in by_headroom
        )
        findings.append(f"Under {condition}, by headroom: {'; '.join(needs)}.")
    return findings


STUDY = Study(
    "realism",
    "The LP's rate under headers, jitter, cross traffic and loss.",
    _cases,
    _measure,
    _draw,
    _conclude,
)
