"""A grid that a test turns dirty and clean, so that pausable work pauses and resumes when the test is ready."""

from itertools import count

from tests.cluster import wait_for
from tests.operator.scenes import CLEAN, DIRTY, config, region, status

PAUSABLE = {"home": "north", "duration": "5m", "pausable": "5s", "restart": "2s", "priority": "patient"}
"""Annotations with which a job follows the grid."""
MARK = "operator.lowtide.dev/paused"
SPELL = 400
"""Seconds until a dirty grid would turn clean. A clean one turns sooner, so that an earlier resumption pays."""


class Tide:
    """Gives configs whose region `north`, with those settings, is clean or dirty from the moment that they are made."""

    def __init__(self, folder, *others, **settings):
        self._folder, self._others, self._settings, self._turns = folder, others, settings, count()

    def clean(self):
        return self._config((0, CLEAN), (SPELL - 60, DIRTY))

    def dirty(self):
        return self._config((0, DIRTY), (SPELL, CLEAN))

    def _config(self, *steps):
        (folder := self._folder / f"tide-{next(self._turns)}").mkdir()
        return config(
            region(folder, "north", *steps, **self._settings),
            *self._others,
            slot="10s",
            horizon="20m",
            priorities={"normal": {"weight": 2, "maxDelay": "18m"}, "patient": {"weight": 1, "maxDelay": "10m"}},
            objective={"migration": 0.1, "waiting": 1, "minSaving": 0},
            operator={"leaseDuration": "10s"},
        )


def tasks_once(cluster, name, check, kind="BatchJob", namespace="default"):
    """The job's tasks, once `check` holds for each."""

    def found():
        tasks = status(cluster, name, namespace, kind).get("tasks")
        return tasks if tasks and all(map(check, tasks)) else None

    try:
        return wait_for(found, f"{name} to be {check.__name__}")
    except TimeoutError as error:
        raise AssertionError(f"{error}; its status is {status(cluster, name, namespace, kind)}") from None


def running(task):
    return task.get("hasRun") and task["phase"] == "Running" and not task.get("pausedAt") and not task.get("reason")


def paused(task):
    return task.get("pausedAt") and task.get("plannedStretches")
