"""Seeded generators for the networks that papers use."""

import inspect
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from planner.common.arrays import Floats
from planner.common.errors import InputError, did_you_mean, require, require_choice
from planner.common.limits import MAX_LINKS, MAX_NODES
from planner.network.network import Link, Network
from planner.network.session import Session

_SIDE = 1000  # of the square in which BRITE places nodes
_PARETO_SHAPE = 1.2
_MAX_RANDOM_NODES = 100_000  # each new node weighs all the earlier ones
DISTRIBUTIONS = ("constant", "uniform", "exponential", "heavy-tailed")


@dataclass(frozen=True)
class _Shape:
    """A network before it has capacities."""

    nodes: Sequence[str]
    pairs: Sequence[tuple[str, str]]
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)


def generate_network(
    model: str,
    *,
    seed: int = 1,
    capacities: str = "constant",
    min_capacity: float = 10e6,
    max_capacity: float = 50e6,
    **shape: float,
) -> Network:
    """Generate a network of half-duplex links without delay.

    Models and their parameters:
        waxman (nodes, m=2, beta=0.2) and barabasi-albert (nodes, m=2), as in BRITE;
        combination (n, k), ring (nodes), grid (rows, columns) and fat-tree (k).

    `capacities`, in bit/s: constant (the minimum), uniform, exponential (the minimum is its mean)
    or heavy-tailed (bounded Pareto of shape 1.2).
    """
    require_choice("model", model, MODELS)
    build = _BUILDERS[model]
    _check_parameters(model, build, shape)
    rng = np.random.default_rng(seed)
    built = build(rng, **shape)
    drawn = _draw_capacities(rng, len(built.pairs), capacities, min_capacity, max_capacity)
    links = (Link(*pair, each) for pair, each in zip(built.pairs, drawn.tolist(), strict=True))
    return Network(tuple(links), tuple(built.nodes), positions=built.positions)


def draw_sessions(
    network: Network, count: int, members: int, *, seed: int = 1, besides: Sequence[Session] = ()
) -> list[Session]:
    """Draw sessions of one source and `members` − 1 receivers.

    They are as disjoint as possible, from one another and from the sessions in `besides`.
    """
    nodes = network.nodes
    require(2 <= members <= len(nodes), "members", members, f"from 2 to {len(nodes):,}")
    require(1 <= count <= 10_000, "count", count, "from 1 to 10,000")
    rng = np.random.default_rng([seed, 1, len(besides)])  # not the draws that made the network
    memberships = np.zeros(len(nodes))
    for session in besides:
        memberships[[network.node_index[node] for node in session.members]] += 1
    sessions = []
    for number in range(1, count + 1):
        chosen = np.argsort(memberships + rng.random(len(nodes)))[:members]
        memberships[chosen] += 1
        source, *receivers = (nodes[index] for index in chosen)
        sessions.append(Session(source, receivers, name=f"session-{number}"))
    return sessions


def _check_parameters(model: str, build: Callable[..., _Shape], given: dict[str, Any]) -> None:
    _, *parameters = inspect.signature(build).parameters.values()
    names = [parameter.name for parameter in parameters]
    for name in given:
        if name not in names:
            raise InputError(
                f"The model {model} has no parameter {name!r}. It takes {', '.join(names)}."
                + did_you_mean(name, names)
            )
    for parameter in parameters:
        if parameter.name not in given and parameter.default is parameter.empty:
            raise InputError(f"The model {model} needs {parameter.name!r}. Give it a value.")


def _require_count(name: str, value: int, least: int, most: int = MAX_NODES) -> None:
    fits = isinstance(value, int | np.integer) and least <= value <= most
    require(fits, name, value, f"a whole number from {least:,} to {most:,}")


def _draw_capacities(
    rng: np.random.Generator, count: int, distribution: str, low: float, high: float
) -> Floats:
    require_choice("capacities", distribution, DISTRIBUTIONS)
    require(0 < low < math.inf, "min_capacity", low, "a positive rate")
    if distribution == "constant":
        return np.full(count, float(low))
    if distribution == "exponential":
        return rng.exponential(low, count)
    require(low <= high < math.inf, "max_capacity", high, f"at least min_capacity ({low:g})")
    if distribution == "uniform":
        return rng.uniform(low, high, count)
    tail = 1 - rng.random(count) * (1 - (low / high) ** _PARETO_SHAPE)
    return low * tail ** (-1 / _PARETO_SHAPE)


def _scatter(rng: np.random.Generator, nodes: int, m: int) -> Floats:
    _require_count("m", m, 1, 50)
    _require_count("nodes", nodes, m + 1, _MAX_RANDOM_NODES)
    cells = rng.choice(_SIDE * _SIDE, nodes, replace=False)
    return np.column_stack(np.divmod(cells, _SIDE)).astype(float)


def _numbered(points: Floats, pairs: Sequence[tuple[int, int]]) -> _Shape:
    names = [f"n{index}" for index in range(len(points))]
    positions = {name: (x, y) for name, (x, y) in zip(names, points.tolist(), strict=True)}
    return _Shape(names, [(names[a], names[b]) for a, b in pairs], positions)


def _pick(rng: np.random.Generator, weights: Floats, count: int) -> list[int]:
    count = min(count, int(np.count_nonzero(weights)))
    if not count:
        return []
    return rng.choice(len(weights), count, replace=False, p=weights / weights.sum()).tolist()


def _waxman(rng: np.random.Generator, nodes: int, m: int = 2, beta: float = 0.2) -> _Shape:
    require(0.01 <= beta < math.inf, "beta", beta, "at least 0.01")
    points = _scatter(rng, nodes, m)

    def closeness(node: int, among: int) -> Floats:
        distance = np.hypot(*(points[:among] - points[node]).T)
        return np.exp(-distance / (beta * _SIDE * math.sqrt(2)))

    pairs = [(old, new) for new in range(m, nodes) for old in _pick(rng, closeness(new, new), m)]
    for first in range(m):  # these had no earlier nodes, and add their links last
        weights = closeness(first, nodes)
        weights[[first, *(a + b - first for a, b in pairs if first in (a, b))]] = 0
        pairs += [(first, other) for other in _pick(rng, weights, m)]
    return _numbered(points, pairs)


def _barabasi_albert(rng: np.random.Generator, nodes: int, m: int = 2) -> _Shape:
    points = _scatter(rng, nodes, m)
    pairs = list(itertools.combinations(range(m + 1), 2))
    degree = np.full(nodes, float(m))
    for new in range(m + 1, nodes):
        chosen = _pick(rng, degree[:new], m)
        degree[chosen] += 1
        pairs += [(old, new) for old in chosen]
    return _numbered(points, pairs)


def _combination(_: np.random.Generator, n: int, k: int) -> _Shape:
    """The paper's C(n, k): s feeds the relays r0…, and each k of them feed one receiver."""
    _require_count("n", n, 1, 1000)
    _require_count("k", k, 1, n)
    count = math.comb(n, k)
    require(count * k <= MAX_NODES, "C(n, k) × k", count * k, f"at most {MAX_NODES:,}")
    groups = {"t" + "_".join(map(str, each)): each for each in itertools.combinations(range(n), k)}
    relays = [f"r{index}" for index in range(n)]
    pairs = [("s", relay) for relay in relays]
    pairs += [(relays[index], name) for name, group in groups.items() for index in group]
    return _layered([["s"], relays, list(groups)], pairs)


def _ring(_: np.random.Generator, nodes: int) -> _Shape:
    _require_count("nodes", nodes, 3)
    angles = np.linspace(0, 2 * math.pi, nodes, endpoint=False)
    points = np.column_stack([np.sin(angles), np.cos(angles)]) * _SIDE / 2
    return _numbered(points, [(index, (index + 1) % nodes) for index in range(nodes)])


def _grid(_: np.random.Generator, rows: int, columns: int) -> _Shape:
    _require_count("rows", rows, 1)
    _require_count("columns", columns, 2 if rows == 1 else 1, MAX_NODES // rows)
    count = rows * columns
    row, column = np.divmod(np.arange(count), columns)
    pairs = [(index, index + 1) for index in range(count) if (index + 1) % columns]
    pairs += [(index, index + columns) for index in range(count - columns)]
    return _numbered(np.column_stack([column, -row]).astype(float), pairs)


def _fat_tree(_: np.random.Generator, k: int) -> _Shape:
    """k pods of k switches each, (k/2)² core switches and k³/4 hosts."""
    _require_count("k", k, 2, min(150, int((MAX_LINKS / 0.75) ** (1 / 3))))
    require(k % 2 == 0, "k", k, "even")
    half = k // 2
    core = [f"core{index}" for index in range(half * half)]
    upper = [f"agg{index}" for index in range(k * half)]
    lower = [f"edge{index}" for index in range(k * half)]
    hosts = [f"h{index}" for index in range(k * half * half)]
    pairs = []
    for switch, port in itertools.product(range(k * half), range(half)):
        pairs.append((core[switch % half * half + port], upper[switch]))
        pairs.append((upper[switch], lower[switch - switch % half + port]))
        pairs.append((lower[switch], hosts[switch * half + port]))
    return _layered([core, upper, lower, hosts], pairs)


def _layered(layers: Sequence[Sequence[str]], pairs: Sequence[tuple[str, str]]) -> _Shape:
    positions = {
        node: ((index + 0.5) / len(layer), -0.6 * depth / len(layers))
        for depth, layer in enumerate(layers)
        for index, node in enumerate(layer)
    }
    return _Shape(list(positions), pairs, positions)


_BUILDERS: dict[str, Callable[..., _Shape]] = {
    "waxman": _waxman,
    "barabasi-albert": _barabasi_albert,
    "combination": _combination,
    "ring": _ring,
    "grid": _grid,
    "fat-tree": _fat_tree,
}
MODELS = tuple(_BUILDERS)
