"""Replays a trace of jobs on a virtual clock."""

from lowtide.replay.export import schedule_csv
from lowtide.replay.policies import POLICIES
from lowtide.replay.result import Outcome, Replay, Summary
from lowtide.replay.run import Forecast, replay

__all__ = ["POLICIES", "Forecast", "Outcome", "Replay", "Summary", "replay", "schedule_csv"]
