"""Which protocol carries a run's plans. Each is imported, and compiled, only when it is used."""

from collections.abc import Sequence

from planner.codes.code import Rlnc
from planner.common.errors import InputError
from planner.decisions import Decisions
from sim.engine.options import SimulationOptions
from sim.engine.protocol import Protocol


def protocol_for(plans: Sequence[Decisions], simulation: SimulationOptions) -> Protocol:
    """The one protocol that the plans' codes and the options ask for."""
    options, header = plans[0].options, simulation.header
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
    if simulation.report_loss and not (method and options.feedback == "packets"):
        raise InputError(
            "simulation.report_loss needs reports that can be lost. Set coding.feedback to "
            "packets, with rlnc, sliding-window or arq."
        )
    if simulation.protocol:
        from sim.protocols.custom.protocol import Custom

        return Custom(simulation.protocol)
    if shapes:
        from sim.protocols.rlnc.protocol import RandomLinear

        return RandomLinear(options, header, shapes.pop()[1])
    if method:
        from sim.protocols.hop_by_hop.protocol import Arq, SlidingWindow

        if method == "arq" and options.redundancy:
            raise InputError(
                "arq only sends lost packets again, so coding.redundancy does not go with it. "
                "Remove that, or use sliding-window."
            )
        return (Arq if method == "arq" else SlidingWindow)(options, header)
    if options.redundancy:
        from sim.protocols.erasure.protocol import ErasureCoded

        return ErasureCoded(options=options)
    from sim.protocols.planned.protocol import Planned

    return Planned()
