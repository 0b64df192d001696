"""The keys of a scenario file. The descriptions become the JSON Schema's, for editors."""

from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BeforeValidator, Field, ValidationError

from planner import limits
from planner.errors import InputError
from planner.network.model import DUPLEX_MODES, Duplex
from planner.network.units import parse_size
from planner.options import Bandwidth, Fairness, Formulation, Method, PlanOptions
from sim.scenario.document import Document
from sim.scenario.model import Replan
from sim.scenario.values import (
    Count,
    Duration,
    Efficiency,
    KeyProblem,
    Name,
    Names,
    Number,
    Positive,
    Rate,
    Section,
    Share,
    Text,
    Time,
    choice,
    count,
)

VERSION = 1
LossName = Literal["independent", "gilbert-elliott"]
_Duplex = Annotated[Duplex, choice(*DUPLEX_MODES)]
_Ends = Annotated[list[Name], Field(min_length=2, max_length=2)]
_PLAN = PlanOptions()
Shape = TypeVar("Shape", bound=Section)


def _about(description: str, default: Any = None, **more: Any) -> Any:
    return Field(default, description=description, **more)


class LinkSpec(Section):
    """A link: [from, to, capacity], or a mapping."""

    name_keys = ("from", "to")
    tail: Name = Field(alias="from")
    head: Name = Field(alias="to")
    capacity: Text | None = _about("A bare number is Mbit/s.")
    delay: Text | None = _about("A bare number is seconds.")
    loss: Text | None = _about("The chance that a packet is lost.")
    queue: Text | None = _about("The packets that can wait.")
    duplex: _Duplex | None = None

    @classmethod
    def as_mapping(cls, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        # A fourth entry needs a unit, or the 000 of "1,000" would pass for a delay.
        if len(value) not in (2, 3) and not (len(value) == 4 and str(value[3])[-1:].isalpha()):
            raise InputError(
                f"[{', '.join(map(str, value))[:80]}] has {len(value)} entries. Write [from, to, "
                "capacity] with no comma in the number, or a mapping such as {from: A, to: B, "
                "capacity: 10, delay: 5 ms}."
            )
        return dict(zip(("from", "to", "capacity", "delay"), value, strict=False))


class Defaults(Section):
    """For links that do not say."""

    capacity: Rate | None = None
    delay: Time | None = None
    loss: Share = 0.0
    queue: Count | None = None


class GenerateSpec(Section):
    """A seeded network. Each model takes some of the parameters."""

    model: Name = _about("waxman, barabasi-albert, combination, ring, grid or fat-tree.", ...)
    seed: Count | None = _about("By default, the scenario's.")
    capacities: Name | None = _about("constant, uniform, exponential or heavy-tailed.")
    min_capacity: Rate | None = None
    max_capacity: Rate | None = None
    nodes: Count | None = None
    m: Count | None = None
    beta: Positive | None = None
    n: Count | None = None
    k: Count | None = None
    rows: Count | None = None
    columns: Count | None = None


class NetworkSpec(Section):
    """Exactly one of links, file, generate and topohub, and how to read it."""

    links: list[LinkSpec] | None = None
    file: Name | None = _about("A topology file, relative to the scenario.")
    generate: GenerateSpec | None = None
    topohub: Name | None = _about("A name such as sndlib/germany50.")
    duplex: _Duplex | None = _about("By default half, or one-way in a directed file.")
    defaults: Defaults = Defaults()
    hosts: Names | None = _about("An overlay: the nodes that copy and code, or `members`.")
    nodes: Names | None = _about("With `links`: nodes that have no link yet, or the nodes' order.")
    positions: dict[str, tuple[Number, Number]] = _about("[x, y] by node, for drawing.", {})
    geographic: bool = _about("The positions are [longitude, latitude], and give delays.", False)
    scale: Positive = _about("Multiplies every capacity, to make a fast network cheap to run.", 1.0)
    capacity_attribute: Name | None = None
    capacity_unit: Name | None = None
    delay_attribute: Name | None = None
    delay_unit: Name | None = None
    encoding: Name | None = None


class SessionSpec(Section):
    """Who sends to whom."""

    name_keys = ("name", "source")
    name: Name | None = None
    source: Name | None = None
    sources: Names | None = None
    receivers: Names | None = _about("A list of nodes, or `all`.")
    weight: Positive = 1.0
    shares: list[Positive] | dict[str, Positive] | None = _about(
        "Of the sources; equal by default."
    )
    paths: dict[str, list[list[Name]]] | None = _about("Pins each receiver's paths, as nodes.")
    random_members: Count | None = _about("Draws a source and receivers, this many in all.")
    count: Count = _about("With random_members: the number of such sessions.", 1)


class CodingSpec(Section):
    """Rounding and code assignment."""

    method: Annotated[Method, choice(*get_args(Method))] = "auto"
    field: Annotated[int, count(1, 16, name="The k of GF(2^k)")] | None = _about("k of GF(2^k).")
    efficiency: Efficiency = _about("The share of the optimum to keep.", _PLAN.efficiency)
    max_streams: Annotated[int, count(1, limits.MAX_STREAMS)] = _PLAN.max_streams
    generation: Annotated[int, count(1, limits.MAX_GENERATION)] = _PLAN.generation


class PlanningSpec(Section):
    """How the linear programs are solved."""

    formulation: Annotated[Formulation, choice(*get_args(Formulation))] = _PLAN.formulation
    bandwidth: Annotated[Bandwidth, choice(*get_args(Bandwidth))] = _PLAN.bandwidth


class SimulationSpec(Section):
    """The packets."""

    duration: Duration | None = _about("By default, long enough to measure the steady state.")
    packet_size: Annotated[int, count(1, limits.MAX_PACKET_BYTES, parse_size)] = _PLAN.packet_size
    load: Positive = _about("The offered rate over the planned rate.", 1.0)
    replan_delay: Time = _about("From an event until the new plan takes over.", 0.0)
    loss_model: Annotated[LossName, choice(*get_args(LossName))] = "independent"
    burst: Positive | None = _about("For gilbert-elliott: the mean packets lost in a row.")


class EventSpec(Section):
    """One change, at a time."""

    name_keys = ("join", "leave", "stop", "move_source", "session")
    at: Time
    join: Name | None = None
    leave: Name | None = None
    start: SessionSpec | None = None
    stop: Name | None = None
    link_down: _Ends | None = None
    link_up: _Ends | None = None
    link: _Ends | None = _about("The link whose capacity changes.")
    move_source: Name | None = None
    session: Name | None = _about("May be left out where there is one.")
    capacity: Rate | None = None
    links: list[LinkSpec] | None = _about("With join: links that the node brings.")


def _version(text: Any) -> int:
    if text != str(VERSION):
        raise InputError(
            f"version {text} is not known; this codedflow reads {VERSION}. Upgrade it."
        )
    return VERSION


class ScenarioSpec(Section):
    """A codedflow scenario."""

    editor_schema: Name | None = Field(None, alias="$schema")
    version: Annotated[int, BeforeValidator(_version)] = VERSION
    seed: Count = _PLAN.seed
    network: NetworkSpec
    sessions: list[SessionSpec]
    fairness: Annotated[Fairness, choice(*get_args(Fairness))] = _PLAN.fairness
    planning: PlanningSpec = PlanningSpec()
    coding: CodingSpec = CodingSpec()
    simulation: SimulationSpec = SimulationSpec()
    replan: Annotated[Replan, choice(*get_args(Replan))] = "reoptimise"
    events: list[EventSpec] = Field(default_factory=list)


def validate(shape: type[Shape], document: Document) -> Shape:
    """Check a document, and report its first fault at its line."""
    try:
        return shape.model_validate(document.root)
    except ValidationError as error:
        faults = error.errors()
    # A value that may be a list or a mapping is tried as both. Skip the form that it is not.
    fault = next((each for each in faults if "[" not in str(each["loc"][-1:])), faults[0])
    path = [key for key in fault["loc"] if "[" not in str(key)]  # without the names of unions' arms
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        path.append(cause.key)
    if fault["type"] == "missing" and isinstance(path[-1], str):
        cause = f"{path.pop()!r} is missing. Add it."
    elif fault["type"] in ("too_short", "too_long", "missing"):
        cause = f"{str(fault['input'])[:80]} must have exactly two entries."
    elif not cause:
        expected = fault["msg"].replace("Input should", "it must").replace("a valid", "a")
        cause = f"{str(fault['input'])[:80]!r} does not fit: {expected}."
        if fault["type"] == "list_type":
            cause += " Start each item with a dash, or use [ ]."
    raise InputError(f"{document.place(*path)}: {cause}")


def json_schema() -> dict[str, Any]:
    """The JSON Schema of scenario files."""
    schema = ScenarioSpec.model_json_schema()
    parts = schema["$defs"]
    scalar = {"type": ["string", "number", "boolean"]}
    short_link = {"type": "array", "items": scalar, "minItems": 2, "maxItems": 4}
    parts["LinkSpec"] = {"anyOf": [parts["LinkSpec"], short_link]}
    parts["SimulationSpec"]["properties"]["packet_size"]["type"] = ["integer", "string"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema
