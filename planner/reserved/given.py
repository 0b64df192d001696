"""Where a plan's code is given: by `coding.code`, or by `method: search`."""

import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from planner.codes.code import Code
from planner.codes.together.comparison import FieldSearch, search_below, search_network
from planner.codes.together.search import Search, default_fields, no_code
from planner.codes.together.slots import bundles_on
from planner.codes.written.reading import WrittenCode, read_lines
from planner.codes.written.writing import write_lines
from planner.common.code_lines import as_code_lines
from planner.common.errors import InputError, require
from planner.common.units import format_rate
from planner.common.watch import Watch
from planner.decisions import Decisions, SessionPlan
from planner.fields.field import Field
from planner.fields.rational import RationalFunction, TooMuchWorkError
from planner.fields.spans import Budget
from planner.network.network import Network
from planner.network.session import Session
from planner.options import PlanOptions
from planner.reserved.following import follow
from planner.reserved.shortfalls import rate_shortfalls
from planner.reserved.written import realise, with_code

AnyPlan = TypeVar("AnyPlan", bound=Decisions)
_SEARCH_SECONDS = 20.0  # unless planning has a time limit


def with_given_code(plan: AnyPlan, kept: Collection[str], watch: Watch) -> AnyPlan:
    """A plan that has its rates, with each session's streams and code."""
    started, watch = time.perf_counter(), watch.begin("Deriving the code", 0.5, 1.0)
    require(not kept, "With a code that is given, keep", [*kept], "empty")
    network, options, sessions = plan.network, plan.options, [s.session for s in plan.sessions]
    _require_suitable(network, sessions, options)
    with _within_limits():
        if options.method == "search":
            seconds = watch.seconds_left if options.time_limit else _SEARCH_SECONDS
            written = _searched(network, sessions, options.field, seconds)
        else:
            lines = as_code_lines(options.code, "code")
            written = read_lines(network, sessions, lines, Field(options.field or 8), Budget())
        codes, warnings = realise(network, sessions, written, options)
    if options.method == "search" and options.code:
        warnings.append("The method is search, so coding.code is passed over.")
    coded = [with_code(network, each, codes[each.session.name]) for each in plan.sessions]
    return _finished(plan, coded, warnings, started)


def keep_code(first: Decisions, later: AnyPlan) -> AnyPlan:
    """The same for a plan after events, which keeps to the first one's code."""
    started = time.perf_counter()
    if first.options.method == "search":
        sessions, lines = write_lines([(each.session, each.code) for each in first.sessions])
    else:
        sessions = [each.session for each in first.sessions]
        lines = as_code_lines(first.options.code, "code")
    field = next(each.code.field for each in first.sessions if each.code)
    with _within_limits():
        written = read_lines(first.network, sessions, lines, field, Budget())
        coded, warnings = follow(later.network, later.sessions, written, later.options)
    return _finished(later, coded, warnings, started)


def search_fields(
    network: Network,
    sessions: Sequence[Session],
    options: PlanOptions,
    written: Decisions | None,
    seconds: float,
) -> tuple[FieldSearch, list[Code]]:
    """Each field's answer, and the sessions' codes: those `written`, or else any that are found."""
    if written:
        codes = [each.code for each in written.sessions if isinstance(each.code, Code)]
        return search_below(codes, sessions, seconds), codes
    _require_suitable(network, sessions, options)
    found = search_network(network, sessions, options.field, seconds)
    best = found.findings[-1].code
    return found, [*realise(network, sessions, best, options).codes.values()] if best else []


def _finished(
    plan: AnyPlan, sessions: Sequence[SessionPlan], warnings: Sequence[str], started: float
) -> AnyPlan:
    """The warnings so far were of the rates when coded apart, which these sessions may exceed."""
    timing = {**plan.timing, "code": time.perf_counter() - started}
    every = (*rate_shortfalls(plan.network, (), plan.rate_gap), *warnings)
    every += tuple(
        f"Session {each.session.name!r} asks for {format_rate(each.session.rate)}, but its code "
        f"carries only {format_rate(each.planned_rate)}."
        for each in sessions
        if each.session.rate
        and each.planned_rate
        and each.planned_rate < 0.9999 * each.session.rate
    )
    return replace(plan, sessions=tuple(sessions), stage="code", warnings=every, timing=timing)


def _require_suitable(network: Network, sessions: Sequence[Session], options: PlanOptions) -> None:
    """Refuse, by name, what does not go with a given code."""
    name = "method: search" if options.method == "search" else "coding.code"
    if not sessions:
        raise InputError(f"{name} needs its sessions from the start, and there are none. Add them.")
    if any(link.is_radio for link in network.links):
        raise InputError(f"{name} lays streams on wires, and not on radio links. Leave it out.")
    if network.hosts is not None and options.method == "search":
        raise InputError(f"{name} lets every node code, so it takes no overlay. Remove the hosts.")
    if pinned := next((each for each in sessions if each.paths), None):
        raise InputError(f"{name} lays the streams, so remove the paths of {pinned.name!r}.")


def _searched(
    network: Network, sessions: Sequence[Session], k: int | None, seconds: float
) -> WrittenCode:
    """Over the field that is asked for, or else over the smallest that is found."""
    # A code over GF(2) is one over every field here, and far quicker to find.
    ks = sorted({1, k}) if k else default_fields(sessions)
    findings = [*Search(bundles_on(network), sessions).fields(ks, seconds)]
    if not (code := findings[-1].code):
        raise no_code(findings[-1:] if k else findings)
    field = Field(k or code.field.k)
    carriers = [
        each._replace(kernel={n: RationalFunction(field, f.top) for n, f in each.kernel.items()})
        for each in code.carriers
    ]
    return replace(code, field=field, carriers=carriers)


@contextmanager
def _within_limits() -> Iterator[None]:
    try:
        yield
    except TooMuchWorkError:
        raise InputError(
            "coding.code: this code takes too long to solve. Use lower powers of D, fewer "
            "denominators, or fewer symbols in each stream."
        ) from None
