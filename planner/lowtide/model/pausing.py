"""What a job that may be paused says of itself, and the stretches in which it runs."""

from collections.abc import Iterable
from typing import NamedTuple

from lowtide.model.units import DAY

OVERRUN_SHARE = 0.25
OVERRUN_SLACK_SHARE = 0.1
"""Pauses leave time before a deadline for a run that is longer than planned by the first share. Where slack is scarce,
they give up at most the second share of it for that."""
AMPLE_SLACK_SHARE = 0.9
AMPLE_OVERRUN_SHARE = 0.5
"""Pauses gain little from slack beyond a day and the first share of the run time. It is left too, up to the second."""


def overrun_allowance(duration: float, slack: float) -> float:
    """The seconds that pauses leave free before a deadline."""
    spare = slack - max(DAY, AMPLE_SLACK_SHARE * duration)
    return max(min(OVERRUN_SHARE * duration, OVERRUN_SLACK_SHARE * slack), min(AMPLE_OVERRUN_SHARE * duration, spare))


class Stretch(NamedTuple):
    """A span in which a task holds its room without a break."""

    start: float
    end: float


class Pausing(NamedTuple):
    """How a task may be paused.

    Attributes:
        shortest: The least that it runs before each pause.
        restart: The run time that each resumption adds.
        resumes: Whether the task is what is left of one that has been paused, as made by `Task.rest`.
    """

    shortest: float
    restart: float = 0.0
    resumes: bool = False

    def work(self, ran: Iterable[Stretch]) -> float:
        """How much of its run time a task has done in these stretches, from its first on. Restarts do none."""
        return sum(max(0.0, end - start - (self.restart if nth else 0)) for nth, (start, end) in enumerate(ran))
