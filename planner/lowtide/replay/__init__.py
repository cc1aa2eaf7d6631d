"""Replays a trace of jobs on a virtual clock."""

from lowtide.replay.export import schedule_csv
from lowtide.replay.result import Outcome, Replay, Summary
from lowtide.replay.run import replay

__all__ = ["Outcome", "Replay", "Summary", "replay", "schedule_csv"]
