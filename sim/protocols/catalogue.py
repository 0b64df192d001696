"""Which protocol carries a run's plans."""

from collections.abc import Iterable

from planner.codes.code import Rlnc
from planner.common.errors import InputError
from planner.decisions import Decisions
from sim.engine.protocol import Protocol
from sim.protocols.planned.protocol import Planned
from sim.protocols.rlnc.protocol import RandomLinear


def protocol_for(plans: Iterable[Decisions]) -> Protocol:
    """The one protocol that the plans' codes ask for."""
    codes = [each.code for plan in plans for each in plan.sessions if each.code]
    random = {isinstance(code, Rlnc) for code in codes}
    if len(random) > 1:
        raise InputError("Some sessions use rlnc and others differ. Use one method for them all.")
    return RandomLinear() if True in random else Planned()
