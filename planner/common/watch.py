"""The time that planning may take, and whom it tells how far it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from time import monotonic
from typing import TypeVar

Step = TypeVar("Step")
Progress = Callable[[str, float], None]


class OutOfTime(Exception):
    """The deadline passed in a method that has no feasible answer until it is done."""


@dataclass(frozen=True)
class Watch:
    """A deadline on the monotonic clock, and a stage that takes this `span` of the whole work."""

    deadline: float = math.inf
    progress: Progress | None = None
    stage: str = "Planning"
    span: tuple[float, float] = (0.0, 1.0)

    @classmethod
    def started(cls, seconds: float | None, progress: Progress | None = None) -> Watch:
        """A watch that runs out this long from now."""
        return cls(math.inf if seconds is None else monotonic() + seconds, progress)

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, and 0 after it."""
        return max(self.deadline - monotonic(), 0.0)

    @property
    def late(self) -> bool:
        """Whether the deadline has passed."""
        return not self.seconds_left

    def require_time(self, seconds: float = 0.0) -> None:
        """Raise `OutOfTime` unless more than so many seconds are left."""
        if self.seconds_left <= seconds:
            raise OutOfTime

    def each(self, steps: Iterable[Step]) -> Iterator[Step]:
        """The steps one by one, or `OutOfTime`."""
        for step in steps:
            self.require_time()
            yield step

    def part(self, share: float) -> Watch:
        """A watch that runs out once this share of the time that is left has passed."""
        if self.deadline == math.inf:
            return self
        return replace(self, deadline=self.deadline - (1 - share) * self.seconds_left)

    def begin(self, stage: str, start: float, end: float) -> Watch:
        """Announce a stage, and give the watch for it."""
        watch = replace(self, stage=stage, span=(start, end))
        watch.tell("", 0.0)
        return watch

    def tell(self, detail: str, share: float) -> None:
        """Report on the stage, of which this share is done."""
        if self.progress:
            start, end = self.span
            text = f"{self.stage}: {detail}" if detail else self.stage
            self.progress(text, start + (end - start) * min(max(float(share), 0.0), 1.0))


UNWATCHED = Watch()
