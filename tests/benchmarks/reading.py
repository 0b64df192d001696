"""Each format's reading time for ten times the links, and GraphML beside networkx's reader."""

import tempfile
from functools import partial
from math import isqrt
from pathlib import Path

import networkx as nx

import planner
from tests.benchmarks.measuring import Figure, best_times
from tests.planner.network.writers import FORMATS

LINKS = 3000


def saved(folder, name, count):
    if "matrix" in name:
        links = [(a, b, 10 + a * b % 50) for a in range(isqrt(2 * count) + 1) for b in range(a)]
    else:
        links = [(n + 1, n // 2, 10 + n % 50) for n in range(count)]
    path, content = Path(folder, f"{count}-{FORMATS[name].file}"), FORMATS[name].write(links)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def run():
    with tempfile.TemporaryDirectory() as folder:
        for name in FORMATS:
            paths = [saved(folder, name, count) for count in (10 * LINKS, LINKS)]
            reads = [partial(planner.read_network, path, capacity=1e6) for path in paths]
            large, small = best_times(*reads, rounds=2)
            yield Figure(
                f"Reading {name}: {10 * LINKS:,} links, and a tenth", "s", large, small, most=15
            )
            if name == "graphml":
                peer = best_times(partial(nx.read_graphml, paths[0]), rounds=2)[0]
                yield Figure("Reading that GraphML, beside networkx", "s", large, peer)
