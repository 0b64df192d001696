"""The sliding window: a repair mixes a route's latest packets that are not yet settled.

Its coefficients follow from its number. The head takes out the packets that it has, and keeps the
rest as an equation over those that it lacks, reduced against the others. An equation's pivot is its
oldest packet, and packet n has column n modulo the number of columns.
"""

from typing import Any

from planner.common.compilation import inline_kernel, tight_kernel
from sim.engine.packets.core import ZERO, Core
from sim.engine.packets.queues import release, share
from sim.engine.packets.transit import combination
from sim.engine.randomness import coefficient, scrambled
from sim.engine.records import NONE, REPAIR
from sim.protocols.elimination import Arithmetic, inverse, is_wide_field
from sim.protocols.hop_by_hop.ordering import accept
from sim.protocols.hop_by_hop.state import BUFFER, COEFFICIENTS, PIVOT, Hops
from sim.protocols.planned.state import Dataflow
from sim.protocols.routes.sending import entry_of, transmit
from sim.protocols.routes.state import NO_FEEDBACK, Routes


@inline_kernel
def _coefficient(field: Arithmetic, window: Any, repair: int, packet: int) -> int:
    order, bits = len(field.log), scrambled(window.seed + (repair << 12) + repair - packet)
    return coefficient(bits, order, order <= 4)  # a tiny field needs every element that it has


@inline_kernel
def _times(field: Arithmetic, left: int, right: int) -> int:
    return int(field.exp[field.log[left] + field.log[right]])


@tight_kernel
def send_repair(core: Core, net: Routes, hops: Hops, index: int) -> None:
    """Spend a route's credit on one repair, if it has anything to protect."""
    route, window, count = net.routes[index], hops.windows[index], 0
    first = max(route.settled, route.next - window.size)
    for number in range(first, route.next):
        entry = entry_of(net, route, number)
        if entry.owner != NONE:
            core.coefficients[0, count] = _coefficient(hops.field, window, route.next, number)
            core.operands[count] = max(entry.buffer, ZERO)
            count += 1
    window.credit = window.credit - 1 if count else 0.0
    if count:
        route.last_repair = route.next
        repair = combination(core, is_wide_field(hops.field), count)
        transmit(core, net, index, (NONE, NONE, first, repair), REPAIR)


@inline_kernel
def _lacks(entry: Any) -> bool:
    return entry.owner != NONE and (not entry.received or entry.have < ZERO)


@tight_kernel
def slide(core: Core, flow: Dataflow, net: Routes, hops: Hops, index: int, quiet: bool) -> None:
    """Forget what no repair can use any more.

    With no feedback, what is lacking then is lost, and so is all of it if the route is `quiet`.
    """
    route, window = net.routes[index], hops.windows[index]
    oldest = max(route.seen - (hops.equations.shape[1] - COEFFICIENTS), window.forgotten)
    for number in range(window.forgotten, route.seen if quiet else oldest):
        entry = entry_of(net, route, number)
        if route.feedback == NO_FEEDBACK and _lacks(entry):
            accept(core, flow, net, hops, entry, entry.have)
        if number < oldest:
            release(core, entry.have)
            entry.have = ZERO
    window.forgotten, at = oldest, 0
    while at < window.equations:
        if hops.equations[window.first_equation + at, PIVOT] < oldest:
            release(core, _remove(hops, window, at))
        else:
            at += 1


@inline_kernel
def _remove(hops: Hops, window: Any, at: int) -> int:
    """Take an equation out, and give its buffer."""
    window.equations -= 1
    gone, last = (
        hops.equations[window.first_equation + at],
        hops.equations[window.first_equation + window.equations],
    )
    buffer = gone[BUFFER]
    for column in range(len(gone)):
        gone[column] = last[column]
    last[BUFFER] = ZERO
    return buffer


@inline_kernel
def _add_multiple(field: Arithmetic, target: Any, factor: int, equation: Any) -> None:
    for column in range(COEFFICIENTS, len(target)):
        target[column] ^= _times(field, factor, equation[column])


@inline_kernel
def _reduced(core: Core, net: Routes, hops: Hops, index: int, repair: int, new: Any) -> int:
    """Fill in a repair's equation. Gives the operands that make its buffer, the repair's aside."""
    route, window, field = net.routes[index], hops.windows[index], hops.field
    columns, count, lacking = len(new) - COEFFICIENTS, 1, False
    first = entry_of(net, route, repair).detail
    for number in range(first, repair):
        lacking |= _lacks(entry_of(net, route, number))
    new[PIVOT] = NONE
    if not lacking:
        return count
    for column in range(COEFFICIENTS, len(new)):
        new[column] = 0
    for number in range(first, repair):
        entry, factor = entry_of(net, route, number), _coefficient(field, window, repair, number)
        if _lacks(entry):
            new[COEFFICIENTS + number % columns] = factor
        elif entry.owner != NONE:
            core.coefficients[0, count], core.operands[count] = factor, entry.have
            count += 1
    for at in range(window.first_equation, window.first_equation + window.equations):
        known = hops.equations[at]
        factor = new[COEFFICIENTS + known[PIVOT] % columns]
        if factor:
            _add_multiple(field, new, factor, known)
            core.coefficients[0, count], core.operands[count] = factor, known[BUFFER]
            count += 1
    for number in range(repair - 1, window.forgotten - 1, -1):
        new[PIVOT] = number if new[COEFFICIENTS + number % columns] else new[PIVOT]
    return count


@tight_kernel
def use_repair(
    core: Core, flow: Dataflow, net: Routes, hops: Hops, index: int, repair: int, buffer: int
) -> bool:
    """Recover what a repair makes known. Says whether it brought something new."""
    route, window, field = net.routes[index], hops.windows[index], hops.field
    new, wide = hops.equations[window.first_equation + window.equations], is_wide_field(field)
    count, columns = _reduced(core, net, hops, index, repair, new), len(new) - COEFFICIENTS
    if new[PIVOT] == NONE or window.equations == most_equations(window.size):
        release(core, buffer)
        return False
    pivot = COEFFICIENTS + new[PIVOT] % columns
    scale, core.coefficients[0, 0], core.operands[0] = inverse(field, new[pivot]), 1, buffer
    for at in range(count):
        core.coefficients[0, at] = _times(field, scale, core.coefficients[0, at])
    for column in range(COEFFICIENTS, len(new)):
        new[column] = _times(field, scale, new[column])
    new[BUFFER] = combination(core, wide, count)
    release(core, buffer)
    for at in range(window.first_equation, window.first_equation + window.equations):
        known = hops.equations[at]
        factor = known[pivot]
        if factor:
            _add_multiple(field, known, factor, new)
            core.coefficients[0, 0], core.coefficients[0, 1] = 1, factor
            core.operands[0], core.operands[1] = known[BUFFER], new[BUFFER]
            known[BUFFER] = combination(core, wide, 2)
            release(core, core.operands[0])
    window.equations += 1
    for at in range(window.equations - 1, -1, -1):
        known, unknowns = hops.equations[window.first_equation + at], 0
        for column in range(COEFFICIENTS, len(known)):
            unknowns += known[column] != 0
        if unknowns == 1:
            entry = entry_of(net, route, known[PIVOT])
            entry.received, entry.have = 1, _remove(hops, window, at)
            accept(core, flow, net, hops, entry, share(core, entry.have))
    route.urgent = 1  # the tail is waiting to hear what this repair did
    return True


@inline_kernel
def most_equations(size: int) -> int:
    """How many a head keeps for a window of this size."""
    return min(size, 128)
