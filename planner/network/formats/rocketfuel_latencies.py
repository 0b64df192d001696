"""Rocketfuel's latencies. Only the file's name tells them from its weights."""

from planner.network.drafts.draft import Draft
from planner.network.formats import rocketfuel
from planner.network.formats.source import Source

NAME = "Rocketfuel latencies"


def recognise(source: Source) -> bool:
    named = "latenc" in source.name
    return named and (source.name.endswith(".intra") or rocketfuel.has_routers(source))


def parse(source: Source) -> Draft:
    note = "The third column is a latency in ms, not a capacity."
    return Draft(rocketfuel.arcs(source, "latency_ms"), decimal=".", assumptions=[note])
