"""Plan network-coded multicast: rates, flows, whole streams and codes. See docs/api.md."""

from typing import TYPE_CHECKING

from planner.exports import lazy_exports

__all__ = [
    "Code",
    "Comparison",
    "Field",
    "InputError",
    "Link",
    "Network",
    "Plan",
    "PlanOptions",
    "Session",
    "SessionPlan",
    "Streams",
    "Term",
    "assign_codes",
    "compare",
    "draw_sessions",
    "find_flows",
    "find_rates",
    "from_networkx",
    "from_topohub",
    "generate_network",
    "load_plan",
    "make_plan",
    "read_network",
    "round_streams",
    "write_network",
]

if TYPE_CHECKING:
    from planner.baselines.comparison import Comparison, compare
    from planner.codes.field import Field
    from planner.codes.model import Code
    from planner.errors import InputError
    from planner.loading import load_plan
    from planner.network.generators import draw_sessions, generate_network
    from planner.network.model import Link, Network
    from planner.network.reading import from_networkx, from_topohub, read_network
    from planner.network.session import Session
    from planner.network.writing import write_network
    from planner.options import PlanOptions
    from planner.plan import Plan, SessionPlan
    from planner.stages import assign_codes, find_flows, find_rates, make_plan, round_streams
    from planner.streams.model import Streams, Term
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "baselines.comparison": "Comparison compare",
            "codes.field": "Field",
            "codes.model": "Code",
            "errors": "InputError",
            "loading": "load_plan",
            "network.generators": "draw_sessions generate_network",
            "network.model": "Link Network",
            "network.reading": "from_networkx from_topohub read_network",
            "network.session": "Session",
            "network.writing": "write_network",
            "options": "PlanOptions",
            "plan": "Plan SessionPlan",
            "stages": "assign_codes find_flows find_rates make_plan round_streams",
            "streams.model": "Streams Term",
        },
    )


def __dir__() -> list[str]:
    return __all__
