"""The production planner and the release rule: pure functions, with no clock, file or network.

The folders are the stages of a solve: `problem`, `relaxation`, `game` and `schedule`. `online` joins one plan to the
next. docs/planning.md describes the method.
"""

from lowtide.plan.explanation import Explanation, explain
from lowtide.plan.online.fallback import by_urgency
from lowtide.plan.release import Pause, Release, due
from lowtide.plan.replanning import replan
from lowtide.plan.schedule.validate import PlanError
from lowtide.plan.solve import plan

__all__ = ["Explanation", "Pause", "PlanError", "Release", "by_urgency", "due", "explain", "plan", "replan"]
