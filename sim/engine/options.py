"""The choices that steer a simulation."""

import math
from dataclasses import dataclass

from planner.common.errors import require
from sim.engine.loss import LossModel, independent_loss


@dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    """How to simulate.

    duration: seconds for which sources send. By default, long enough to measure the steady state.
    load: the offered rate over the planned rate.
    replan_delay: seconds from an event until the new plan takes over.
    loss_model: decides which packets a lossy link loses.
    """

    duration: float | None = None
    load: float = 1.0
    replan_delay: float = 0.0
    loss_model: LossModel = independent_loss

    def __post_init__(self) -> None:
        if self.duration is not None:
            require(0 < self.duration < math.inf, "duration", self.duration, "a positive time")
        require(0 < self.load < math.inf, "load", self.load, "a positive number")
        require(0 <= self.replan_delay < math.inf, "replan_delay", self.replan_delay, ">= 0")
