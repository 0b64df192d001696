"""`planning`: the choices that steer the linear programs."""

from typing import Annotated, Any, get_args

from planner.options import Bandwidth, Formulation, PlanOptions
from sim.scenario.values import (
    Section,
    choice,
)

_PLAN = PlanOptions()


class PlanningSpec(Section):
    """How the linear programs are solved."""

    formulation: Annotated[Formulation, choice(*get_args(Formulation))] = _PLAN.formulation
    bandwidth: Annotated[Bandwidth, choice(*get_args(Bandwidth))] = _PLAN.bandwidth


def describe_choices(section: type[Section], options: PlanOptions) -> dict[str, Any]:
    """The `planning` or `coding` section. A coding method from Python cannot be written there."""
    values = {key: getattr(options, key) for key in section.model_fields}
    return {key: "auto" if callable(value) else value for key, value in values.items()}
