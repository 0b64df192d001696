"""Which protocol carries a run. Each is imported, and compiled, only when it is used."""

from collections.abc import Sequence

from planner.codes.code import Code, Rlnc
from planner.common.errors import InputError, some_of
from planner.decisions import Decisions
from planner.options import GOSSIP_METHODS, PlanOptions
from sim.engine.options import Handlers, SimulationOptions
from sim.protocols.setup import Setup


def wants_plan(planning: PlanOptions, simulation: SimulationOptions) -> bool:
    """Whether the protocol follows a plan. One that does not needs only the optimal rates."""
    return simulation.follows_plan and planning.method not in GOSSIP_METHODS


def protocol_for(plans: Sequence[Decisions], simulation: SimulationOptions) -> Setup:
    """The one protocol that the plans' codes and the options ask for."""
    if plans[0].network.has_radios:
        from sim.protocols.radio.protocol import OverRadios

        return OverRadios(plans, simulation)
    options = plans[0].options
    if options.method in GOSSIP_METHODS:
        from sim.protocols.gossip.protocol import Gossip

        return Gossip(plans, simulation)
    if isinstance(simulation.protocol, Handlers):
        from sim.protocols.custom.protocol import Compiled

        return Compiled(plans, simulation)
    codes = [each.code for plan in plans for each in plan.sessions if each.code]
    repairing = {
        code.method if code.method in ("rlnc", "sliding-window", "arq") else "" for code in codes
    }
    shapes = {(code.field, code.generation) for code in codes if isinstance(code, Rlnc)}
    if len(repairing) > 1 or len(shapes) > 1:
        raise InputError(
            f"Some sessions use {max(repairing)} and others differ. Use one method, field and "
            "generation for them all."
        )
    method = next(iter(repairing), "")
    if simulation.report_loss and not (
        simulation.protocol or (method and options.feedback == "packets")
    ):
        raise InputError(
            "simulation.report_loss needs reports that can be lost. Set coding.feedback to "
            "packets, with rlnc, sliding-window or arq."
        )
    _require_plain_streams(codes, method, options, simulation)
    if simulation.protocol:
        from sim.protocols.custom.protocol import Custom, Unplanned

        return (Custom if simulation.follows_plan else Unplanned)(plans, simulation)
    if shapes:
        from sim.protocols.rlnc.protocol import RandomLinear

        return RandomLinear(plans, simulation, shapes.pop()[1])
    if method:
        from sim.protocols.hop_by_hop import Arq, SlidingWindow

        if method == "arq" and options.redundancy:
            raise InputError(
                "arq only sends lost packets again, so coding.redundancy does not go with it. "
                "Remove that, or use sliding-window."
            )
        return (Arq if method == "arq" else SlidingWindow)(plans, simulation)
    if options.redundancy:
        from sim.protocols.erasure import ErasureCoded

        return ErasureCoded(plans, simulation)
    from sim.protocols.planned import Planned

    return Planned(plans, simulation)


def _require_plain_streams(
    codes: Sequence[Code | Rlnc], method: str, options: PlanOptions, simulation: SimulationOptions
) -> None:
    """Only the planned protocol carries sessions that mix. Registers also suit an erasure code."""
    laid = [code.streams for code in codes if isinstance(code, Code)]
    relaying = "a protocol of your own" if simulation.protocol else method
    repairing = relaying or "coding.redundancy" * bool(options.redundancy)
    if repairing and (mixed := next((each for each in laid if each.owners), None)):
        raise InputError(
            f"The code mixes the sessions {some_of(mixed.mixed_sessions)}, and {repairing} "
            "carries each session apart. Leave that out, or do not mix them."
        )
    if relaying and (register := next((s for e in laid for s in e.streams if not s.arcs), None)):
        raise InputError(
            f"{register.tail!r} must divide by a polynomial in D, which {relaying} cannot do. "
            "Multiply its streams by that polynomial, or leave that out."
        )
