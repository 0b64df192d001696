"""Reports: what a head says, and what a tail makes of it.

A report is a buffer of words: the count of numbers seen, a bit for each of the latest, and the
progress of the branches from its `turn` on.
"""

from typing import Any

import numpy as np

from planner.common.compilation import inline_kernel, tight_kernel
from sim.engine.packets.core import ZERO, Core
from sim.engine.packets.queues import new_buffer, release
from sim.engine.records import NEVER, NONE, REPAIR, REPORT
from sim.protocols.routes.sending import enqueue, entry_of, travel
from sim.protocols.routes.state import MOST_PROGRESS, NO_FEEDBACK, REPORT_EVERY, REPORTED, Routes

_SEEN, _BITS, _TURN, _PROGRESS = 0, 1, 3, 4
_MEMORY = 64  # packets over which a tail averages its losses
_SLOWEST = 16  # times the planned interval


@inline_kernel
def progress_below(net: Routes, number: int) -> int:
    """The generations that a branch knows to be delivered at its node and all below."""
    branch = net.branches[number]
    least = NEVER if branch.sink == NONE else net.progress[branch.sink]
    for child in range(branch.first_child, branch.first_child + branch.children):
        least = min(least, net.branches[child].heard)
    return least


@tight_kernel
def report(core: Core, net: Routes, index: int) -> None:
    """Send a report from a route's head."""
    route, buffer = net.routes[index], new_buffer(core)
    words = core.pool[buffer].view(np.int64)
    words[_SEEN], words[_BITS], words[_BITS + 1], words[_TURN] = route.seen, 0, 0, route.turn
    for age in range(min(REPORTED, route.seen - route.settled)):  # the tail reads no older bit
        words[_BITS + age // 64] |= entry_of(net, route, route.seen - 1 - age).received << age % 64
    for at in range(min(route.branches, MOST_PROGRESS)):
        words[_PROGRESS + at] = progress_below(net, net.carried[route.first_branch + route.turn])
        route.turn = (route.turn + 1) % route.branches
    route.unreported, route.urgent, route.last_report = 0, 0, core.counters[0].now
    core.ledgers[route.session].reports += not route.dead
    travel(core, net, index, REPORT, 0, 0, buffer)


@inline_kernel
def report_if_due(core: Core, net: Routes, index: int) -> None:
    """Report at once if something is missing, and otherwise now and then."""
    route = net.routes[index]
    if route.urgent or route.unreported >= REPORT_EVERY:
        report(core, net, index)


@inline_kernel
def hear(core: Core, net: Routes, index: int, buffer: int) -> None:
    """Take in a report's progress, and slow down if a queue out of sight seems to overflow."""
    route, words, now = net.routes[index], core.pool[buffer].view(np.int64), core.counters[0].now
    for at in range(min(route.branches, MOST_PROGRESS)):
        branch = net.branches[
            net.carried[route.first_branch + (words[_TURN] + at) % route.branches]
        ]
        branch.heard = max(branch.heard, words[_PROGRESS + at])
    route.unanswered = 0
    core.ledgers[route.session].heard += not route.dead
    if route.stages > route.own_stages and now - route.paced_at > route.timeout:
        route.paced_at = now
        if route.recent_loss > 1.5 * route.expected_loss + 0.15:
            route.interval = min(
                route.interval + route.interval // 4, _SLOWEST * route.least_interval
            )
        else:
            route.interval = max(route.interval - route.interval // 8, route.least_interval)


@inline_kernel
def _repair_is_under_way(net: Routes, route: Any, seen: int) -> bool:
    """Whether the first repair after the oldest packet was sent too late for a report to show."""
    if route.last_repair < seen:
        return False
    for number in range(route.settled + 1, seen):
        if entry_of(net, route, number).owner == NONE:
            return False
    return True


@inline_kernel
def settle_next(core: Core, net: Routes, index: int, buffer: int) -> tuple[int, bool]:
    """Settle the oldest packet that a report covers. Gives its number, and whether it came.

    The number is NONE once there is no more. A packet older than the report's bits counts as lost,
    and a lost one that was kept is queued again.
    """
    route, words = net.routes[index], core.pool[buffer].view(np.int64)
    age = words[_SEEN] - 1 - route.settled
    came = 0 <= age < REPORTED and (words[_BITS + age // 64] >> age % 64) & 1 == 1
    if route.feedback == NO_FEEDBACK:
        age, came = min(age, route.next - route.hold - route.settled - 1), True
    if age < 0 or (not came and _repair_is_under_way(net, route, words[_SEEN])):
        return NONE, False
    entry = entry_of(net, route, route.settled)
    route.recent_loss += ((not came) - route.recent_loss) / _MEMORY
    if entry.owner != NONE:
        core.buffers[route.tail].held -= 1
        if came:
            release(core, entry.buffer)
        else:
            enqueue(
                core, net, index, (entry.owner, entry.number, entry.detail, entry.buffer), REPAIR
            )
        entry.buffer = ZERO
    route.settled += 1
    return route.settled - 1, came
