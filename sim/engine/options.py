"""The choices that steer a simulation."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from planner.common.errors import InputError, require
from planner.common.limits import MAX_PACKET_BYTES
from planner.common.values import (
    as_flag,
    as_function,
    as_number,
    as_share,
    as_time,
    as_whole,
    instance_of,
    normalise,
    optional,
)
from sim.engine.loss import LossModel, independent_loss

_MOST_WINDOW = 4096
_PARAMETERS = {
    "on_generation": ("node", "generation"),
    "on_ready": ("node", "port"),
    "on_packet": ("node", "port", "packet"),
    "on_timer": ("node", "subject"),
}


class _NoFields:
    """The record of a protocol that needs none."""


@dataclass(frozen=True, kw_only=True)
class Handlers:
    """A protocol of your own, which is compiled. Each function takes a node first.

    on_generation: (node, generation), once a source has a new one.
    on_ready: (node, port), once a port that was woken is free.
    on_packet: (node, port, packet), once a packet has come, and its node's decoder has had it.
    on_timer: (node, subject), once a timer rings.
    per_node, per_port, per_generation: classes with the int, float and bool fields that a node
        keeps for itself, for each port, and for each generation on each port.
    window: the generations that nodes keep.
    """

    on_generation: Callable[..., None] | None = None
    on_ready: Callable[..., None] | None = None
    on_packet: Callable[..., None] | None = None
    on_timer: Callable[..., None] | None = None
    per_node: type = _NoFields
    per_port: type = _NoFields
    per_generation: type = _NoFields
    window: int = 32

    def __post_init__(self) -> None:
        record = instance_of(type)
        normalise(self, per_node=record, per_port=record, per_generation=record, window=as_whole)
        require(1 <= self.window <= _MOST_WINDOW, "window", self.window, f"1 to {_MOST_WINDOW:,}")
        for name, wanted in _PARAMETERS.items():
            own = getattr(self, name)
            own = getattr(own, "py_func", own)  # as `in_python`, whose module would load numba
            require(own is None or inspect.isfunction(own), name, own, "a function")
            object.__setattr__(self, name, own)
            if own and own.__code__.co_argcount != len(wanted):
                place = f"{own.__code__.co_filename}, line {own.__code__.co_firstlineno}"
                raise InputError(f"{place}: {name} must take ({', '.join(wanted)}).")


@dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    """How to simulate.

    duration: seconds for which sources send. By default, long enough to decide the verdict.
    load: the offered rate over the planned rate.
    replan_delay: seconds from an event until the new plan takes over.
    loss_model: decides which packets a lossy link loses.
    header: bytes on every packet, besides a method's own.
    report_loss: the share of feedback packets that are lost besides what their links lose.
    protocol: your own, as `Handlers` or as a function that makes a SimPy process of a `Node`.
    follows_plan: whether that protocol is given the plan. If not, it runs at every node for the
        whole run, and its sources are offered `load` times the optimum.
    playout: seconds from when a symbol is offered until a player needs it. With it, the result
        says for how long each member would have stalled.
    until_decided: whether `duration` is only the most, and the run ends as it would with none.
    """

    duration: float | None = None
    load: float = 1.0
    replan_delay: float = 0.0
    loss_model: LossModel = independent_loss
    header: int = 0
    report_loss: float = 0.0
    protocol: Callable[..., Any] | Handlers | None = None
    follows_plan: bool = True
    playout: float | None = None
    until_decided: bool = False

    def __post_init__(self) -> None:
        normalise(self, duration=optional(as_time), load=as_number, replan_delay=as_time)
        normalise(self, loss_model=as_function, header=as_whole, report_loss=as_share)
        normalise(self, follows_plan=as_flag)
        if not isinstance(self.protocol, Handlers):
            normalise(self, protocol=optional(as_function))
        normalise(self, playout=optional(as_time), until_decided=as_flag)
        if self.duration is not None:
            require(0 < self.duration < math.inf, "duration", self.duration, "a positive time")
        require(0 < self.load < math.inf, "load", self.load, "a positive number")
        require(0 <= self.replan_delay < math.inf, "replan_delay", self.replan_delay, ">= 0")
        most = MAX_PACKET_BYTES
        require(0 <= self.header <= most, "header", self.header, f"from 0 to {most:,} bytes")
        require(0 <= self.report_loss <= 1, "report_loss", self.report_loss, "from 0 to 1")
        if self.playout is not None:
            require(0 <= self.playout < math.inf, "playout", self.playout, "a time of 0 or more")
        if not (self.follows_plan or self.protocol):
            raise InputError(
                "follows_plan=False is for a protocol of your own. Give it as `protocol`."
            )
