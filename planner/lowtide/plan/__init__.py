"""The production planner and the release rule: pure functions, with no clock, file or network.

docs/planning.md describes the method, and says which module does which step.
"""

from lowtide.plan.amend import replan
from lowtide.plan.explanation import Explanation, explain
from lowtide.plan.release import Release, due
from lowtide.plan.result import PlanError
from lowtide.plan.solve import by_urgency, plan

__all__ = ["Explanation", "PlanError", "Release", "by_urgency", "due", "explain", "plan", "replan"]
