"""`planning` and `coding`: the choices that steer the planner."""

from typing import Annotated, Any, get_args

from planner.common import limits
from planner.options import Bandwidth, Formulation, Method, PlanOptions
from sim.scenario.values import (
    Efficiency,
    Section,
    about,
    choice,
    count,
)

_PLAN = PlanOptions()


class CodingSpec(Section):
    """Rounding and code assignment."""

    method: Annotated[Method, choice(*get_args(Method))] = "auto"
    field: Annotated[int, count(1, 16, name="The k of GF(2^k)")] | None = about("k of GF(2^k).")
    efficiency: Efficiency = about("The share of the optimum to keep.", _PLAN.efficiency)
    max_streams: Annotated[int, count(1, limits.MAX_STREAMS)] = _PLAN.max_streams
    generation: Annotated[int, count(1, limits.MAX_GENERATION)] = _PLAN.generation


class PlanningSpec(Section):
    """How the linear programs are solved."""

    formulation: Annotated[Formulation, choice(*get_args(Formulation))] = _PLAN.formulation
    bandwidth: Annotated[Bandwidth, choice(*get_args(Bandwidth))] = _PLAN.bandwidth


def describe_choices(section: type[Section], options: PlanOptions) -> dict[str, Any]:
    """One of those sections. A coding method from Python cannot be written in one."""
    values = {key: getattr(options, key) for key in section.model_fields}
    return {key: "auto" if callable(value) else value for key, value in values.items()}
