"""Rate and delay against loss and hops, for every way to recover, beside the closed forms."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import sim
from sim.studies.charts import claim, finish, groups, mean, percent_ticks, trend, where
from sim.studies.study import Row, Study, grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_METHODS = {
    "rlnc": {"method": "rlnc", "feedback": "packets"},
    "sliding-window": {"method": "sliding-window", "feedback": "packets"},
    "arq": {"method": "arq", "feedback": "packets"},
    "rlnc, no feedback": {"method": "rlnc", "feedback": "none", "redundancy": "auto"},
    "erasure code": {"redundancy": "auto"},
    "planned, no repair": {},
}
_CAPACITY, _DELAY, _HOPS, _LOSS, _EASY_LOAD = 10e6, 0.01, 4, 0.1, 0.8


def _cases(quick: bool) -> list[Row]:
    losses = (0.02, _LOSS) if quick else (0.01, 0.02, 0.05, _LOSS, 0.15, 0.2, 0.3)
    hops = (1, _HOPS) if quick else (1, 2, 3, _HOPS, 6, 8)
    lines = dict.fromkeys([*((_HOPS, loss) for loss in losses), *((n, _LOSS) for n in hops)])
    runs = grid(method=list(_METHODS), seed=range(1, 2 if quick else 6))
    return [
        {"hops": n, "loss": loss, "seconds": 5 if quick else 30} | run
        for n, loss in lines
        for run in runs
    ]


def _measure(hops: int, loss: float, seconds: float, method: str, seed: int) -> Row:
    def run(load: float) -> Row:
        links = [[f"n{a}", f"n{b}"] for a, b in pairwise(range(hops + 1))]
        defaults = {"capacity": f"{_CAPACITY} bps", "delay": _DELAY, "loss": loss}
        scenario = {
            "seed": seed,
            "network": {"links": links, "defaults": defaults},
            "sessions": [{"source": "n0", "receivers": [f"n{hops}"]}],
            "coding": _METHODS[method],
            "simulation": {"duration": seconds, "load": load},
        }
        return sim.simulate(sim.load_scenario(scenario)).rows()[0]

    full, easy = run(1.0), run(_EASY_LOAD)
    rate = full["measured_bps"] or 8 * full["decoded_bytes"] / seconds
    return {
        "share": rate / _CAPACITY,
        "lost_share": full["lost_bytes"] / (full["lost_bytes"] + full["decoded_bytes"]),
        "wrong_bytes": full["wrong_bytes"] + easy["wrong_bytes"],
        "p50_delay_s": easy["p50_delay_s"],
        "p99_delay_s": easy["p99_delay_s"],
    }


def _bounds(axes: Axes, rows: list[Row], x: str) -> None:
    lines = sorted({(row[x], row["hops"], row["loss"]) for row in rows})
    at = [each[0] for each in lines]
    axes.plot(at, [1 - loss for _, _, loss in lines], "k--", lw=1, label="1 − loss")
    axes.plot(at, [(1 - loss) ** n for _, n, loss in lines], "k:", lw=1, label="(1 − loss)^hops")


def _draw(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(10, 7.5)
    sweeps = {
        "loss": (where(rows, hops=_HOPS), f"loss of each of {_HOPS} links"),
        "hops": (where(rows, loss=_LOSS), f"links, each losing {_LOSS:.0%}"),
    }
    for (rates, delays), (x, (own, label)) in zip(
        figure.subplots(2, 2).T, sweeps.items(), strict=True
    ):
        for method, group in groups(sorted(own, key=lambda row: row[x]), "method").items():
            trend(rates, group, x, "share", method if x == "loss" else None)
            trend(delays, group, x, "p99_delay_s", unit=1e-3)
        _bounds(rates, own, x)
        finish(rates, label, "decoded rate / capacity", apart=False)
        finish(
            delays, label, f"99th percentile of delay (ms)\nat a load of {_EASY_LOAD}", apart=False
        )
        for axes in (rates, delays) * (x == "loss"):
            percent_ticks(axes)
        if legend := rates.get_legend():
            legend.remove()
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=4,
        frameon=False,
    )


def _conclude(rows: list[Row]) -> list[str]:
    def kept(method: str, ends_only: bool) -> list[float]:
        own = where(rows, method=method)
        return [
            row["share"] / (1 - row["loss"]) ** (row["hops"] if ends_only else 1) for row in own
        ]

    findings = []
    for method in ("rlnc", "sliding-window", "arq"):
        shares = kept(method, False)
        text = f"With feedback, {method} keeps most of 1 − loss, however long the line."
        findings.append(
            claim(text, min(shares) > 0.85, f"{min(shares):.1%} to {max(shares):.1%} of it.")
        )
    shares, lost = (
        kept("erasure code", True),
        mean(where(rows, method="erasure code"), "lost_share"),
    )
    measured = f"{min(shares):.1%} to {max(shares):.1%} of it, losing {lost:.3%} of the data."
    findings.append(
        claim("Coding at the ends stays under (1 − loss)^hops.", max(shares) <= 1, measured)
    )
    window, arq, rlnc = (
        1e3 * mean(where(rows, method=method, hops=_HOPS, loss=_LOSS), "p99_delay_s")
        for method in ("sliding-window", "arq", "rlnc")
    )
    measured = (
        f"a 99th percentile of {window:.0f} ms, against {arq:.0f} for arq and {rlnc:.0f} for rlnc."
    )
    findings.append(
        claim(
            f"With feedback on {_HOPS} links that lose {_LOSS:.0%}, a window has the least delay.",
            window < min(arq, rlnc),
            measured,
        )
    )
    wrong = sum(row["wrong_bytes"] for row in rows)
    return [*findings, claim("No method delivers a wrong byte.", not wrong, f"{wrong:,}.")]


STUDY = Study(
    "recovery",
    "Rate and delay on lossy lines, for every way to recover.",
    _cases,
    _measure,
    _draw,
    _conclude,
)
