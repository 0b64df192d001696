"""Loss models: which packets a link loses."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from planner.common.errors import InputError, require
from planner.common.values import as_number, normalise
from planner.network.network import Link

LossModel = Callable[[Link, np.random.Generator], Iterator[bool]]
"""Yields, for each packet that a link with `loss` above 0 sends, whether it is lost."""


_BATCHES, _BATCH = 32, 4096


def independent_loss(link: Link, rng: np.random.Generator) -> Iterator[bool]:
    """Lose each packet with the link's `loss` as its chance."""
    while True:
        yield from (rng.random(1024) < link.loss).tolist()


@dataclass(frozen=True)
class GilbertElliott:
    """Bursty loss: a good state loses nothing, and a bad state loses all.

    A stay in the bad state lasts `burst` packets on average, and the mean loss is the link's.
    """

    burst: float = 4.0

    def __post_init__(self) -> None:
        normalise(self, burst=as_number)
        require(1 <= self.burst < math.inf, "burst", self.burst, "at least 1 packet")

    def __call__(self, link: Link, rng: np.random.Generator) -> Iterator[bool]:
        good_stay = self.burst * (1 - link.loss) / link.loss
        if good_stay < 1:
            raise InputError(
                f"Link {link} cannot lose {link.loss:.0%} of its packets in bursts of "
                f"{self.burst:g}. Raise the burst length or lower the loss."
            )
        bad = bool(rng.random() < link.loss)
        while True:
            for _ in range(rng.geometric(1 / (self.burst if bad else good_stay))):
                yield bad
            bad = not bad


def burstiness(model: LossModel, link: Link) -> float:
    """How many times the variance of a link's losses, over long runs, exceeds independent ones'."""
    if model is independent_loss or link.loss in (0, 1):
        return 1.0
    if isinstance(model, GilbertElliott):
        return max(2 * model.burst * (1 - link.loss) - 1, 1.0)
    # A user's model is sampled, with draws that no run takes.
    sample = list(itertools.islice(model(link, np.random.default_rng(0)), _BATCHES * _BATCH))
    if len(sample) < _BATCHES * _BATCH:
        return 1.0
    lost = np.array(sample, dtype=bool).reshape(_BATCHES, _BATCH).sum(axis=1)
    return max(float(lost.var(ddof=1)) / (_BATCH * link.loss * (1 - link.loss)), 1.0)
