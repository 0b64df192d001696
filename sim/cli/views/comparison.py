"""What `compare` shows."""

from collections.abc import Callable

from planner.baselines.comparison import Bounds, Comparison
from sim.cli.terminal import say, show_table
from sim.cli.views.network import show_assumptions, show_heading
from sim.scenario.scenario import Scenario
from sim.wording.quantities import rate

_STRATEGIES = {
    "connectivity": "Least pairwise connectivity (a bound)",
    "steiner_strength": "Steiner strength (a bound)",
    "coded": "Network coding",
    "tree_packing": "Steiner tree packing",
    "overlay": "Overlay of the members",
    "all_unicast": "All unicast",
    "widest_tree": "Widest Steiner tree",
}


def show_comparison(scenario: Scenario, found: Comparison) -> None:
    """Each strategy's rate and efficiency, below the bounds."""
    efficiency = {name: f"{value:.3f}" for name, value in found.efficiency.items()}
    rows = [
        (title, _within(found.rates[name], rate), efficiency.get(name, ""))
        for name, title in _STRATEGIES.items()
        if name in found.rates
    ]
    show_heading(scenario.name, scenario.network)
    show_table(("Strategy", "Rate", "Bandwidth efficiency"), rows)
    say(_within(found.coding_advantage, "{:.5g}".format), "Coding advantage: ")
    if found.steiner_trees:
        say(_within(found.steiner_trees, "{:,}".format), "Steiner trees: ")
    show_assumptions(scenario.network)


def _within(bounds: Bounds, shown: Callable[[float], str]) -> str:
    if bounds.upper is None:
        return f"at least {shown(bounds.lower)}"
    if bounds.exact is None:
        return f"{shown(bounds.lower)} to {shown(bounds.upper)} (bounds)"
    return shown(bounds.exact)
