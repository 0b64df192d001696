"""Laying whole trees so that they fit, by negotiated congestion, as wires are laid on a chip.

Trees on a channel that is too full are laid again, and the channel costs more from then on. So
those that have another way take it, and make room for those that have none.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from planner.common.arrays import Floats
from planner.flows.prices.columns import Column, Delivery
from planner.flows.prices.growth import TreeGrower
from planner.network.loads import upload_channel

SLACK = 1e-7  # of a slot
_SURCHARGE = 200.0  # for an arc that does not fit, in hops
_PRICE_IN_HOPS = 20.0  # of the dearest arc
_GRUDGE = 2.0  # what a channel costs more for each round in which it was too full
_PATIENCE = 4  # rounds without less overflow
_MOST_ROUNDS = 40


class Negotiation:
    """One session's trees, and the slots that they have `left` of each channel.

    `weight` is by arc, and `price` by channel: what it was worth to the session's rate.
    """

    def __init__(
        self,
        grower: TreeGrower,
        deliveries: Sequence[Delivery],
        laid: Counter[Column],
        left: Floats,
        weight: Floats,
        price: Floats,
    ) -> None:
        self.grower, self.deliveries, self.problem = grower, deliveries, grower.problem
        self.laid, self.left, self._price = laid.copy(), left + SLACK, price
        by_arc = price @ self.problem.arc_usage
        self._cost = weight + _PRICE_IN_HOPS * by_arc / (by_arc.max() or 1.0)

    def settle(self, needs: Sequence[int]) -> Counter[Column] | None:
        """The trees, with as many more as each delivery `needs`, if they can be made to fit."""
        self._fill(needs)
        least, stalled = np.inf, 0
        for _ in range(_MOST_ROUNDS):
            if not (overflow := -self.left[self.left < 0].sum()):
                return +self.laid
            least, stalled = min(least, overflow), 0 if overflow < least - 1e-6 else stalled + 1
            if stalled >= _PATIENCE:
                break
            self._cost += _GRUDGE * (self.left < 0) @ self.problem.arc_usage
            for tree in list(+self.laid):
                while self.laid[tree] and self._overflows(tree):
                    self.laid[tree] -= 1
                    self.left[tree.channels] += tree.amounts
                    if self._overflows(self._lay(tree.delivery, self._cost)):
                        break
        return None

    def _fill(self, needs: Sequence[int]) -> None:
        """Lay the missing trees. A source's upload keeps a slot back for each that is to come."""
        network = self.problem.network
        sources = (network.nodes[each.root] for each in self.deliveries)
        uploads = [upload_channel(network, node) for node in sources]
        if network.node_limits:
            np.subtract.at(self.left, uploads, needs)
        for number, need in enumerate(needs):
            for _ in range(need):
                if network.node_limits:
                    self.left[uploads[number]] += 1
                self._lay(number, self._helpers_first(self.deliveries[number]))

    def _helpers_first(self, delivery: Delivery) -> Floats:
        """The costs, but nearly free through a relay whose upload the optimum needs in full.

        It gains only where it copies to several receivers, so no one of them would choose it.
        """
        problem, uploads = self.problem, slice(len(self.problem.tail), None, 2)
        if not self._price[uploads].any():
            return self._cost
        helps = (self._price[uploads] > 0) & (self.left[uploads] >= 2)
        helps[[delivery.root, *delivery.terminals]] = False
        return self._cost * np.where(helps[problem.tail] | helps[problem.head], 1e-2, 1.0)

    def _lay(self, number: int, cost: Floats) -> Column:
        tree = self.grower.grow(number, self.deliveries[number], cost, self.left, _SURCHARGE)
        self.laid[tree] += 1
        self.left[tree.channels] -= tree.amounts
        return tree

    def _overflows(self, tree: Column) -> bool:
        return bool(self.left[tree.channels].min() < 0)
