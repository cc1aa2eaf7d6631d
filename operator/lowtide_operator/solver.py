"""The planner in a process of its own, where it can neither stall the operator nor crash it."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from lowtide.model.schedule import Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import TaskKey
from lowtide.plan import Explanation, explain, replan

GRACE_SECONDS = 20
"""A solver that has not answered by its time limit, half as long again and this is taken to hang."""


class SolverError(Exception):
    """The solver crashed, hung or refused its own plan."""


class Solution(NamedTuple):
    """A plan, with explanations of the placements that differ from the plan before it."""

    plan: Plan
    explanations: dict[TaskKey, Explanation]


def explained(snapshot: Snapshot, plan: Plan, last: Plan | None) -> Solution:
    """The plan without the planner's notes, and with what is new in it explained."""
    new = {key: one for key, one in plan.placements.items() if not last or last.placements.get(key) != one}
    return Solution(replace(plan, memo=None), dict(zip(new, explain(snapshot, list(new.values())), strict=True)))


class Solver:
    """The child process, which remembers its last plan. It ends when its input does, so never outlives the operator."""

    def __init__(self) -> None:
        self._process = _start()

    def solve(self, snapshot: Snapshot) -> Solution:
        """Raises SolverError, after which the next call has a fresh process."""
        process = self._process
        assert process.stdin
        assert process.stdout
        watchdog = threading.Timer(1.5 * snapshot.config.time_limit + GRACE_SECONDS, process.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            process.stdin.write(pickle.dumps(snapshot))  # whole, since other threads fill caches in it
            process.stdin.flush()
            solution: Solution = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, RuntimeError, pickle.PickleError) as error:
            self.close()
            self._process = _start()
            raise SolverError(f"{type(error).__name__}; its process ended with code {process.returncode}") from None
        finally:
            watchdog.cancel()
        return solution

    def close(self) -> None:
        """End the process."""
        self._process.kill()
        with suppress(OSError, ValueError):
            self._process.communicate()
        self._process.wait()


def _start() -> subprocess.Popen[bytes]:
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ}
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def serve() -> None:
    """The child's side: a Solution for each Snapshot."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not get into the answers
    last = None
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            snapshot: Snapshot = pickle.load(sys.stdin.buffer)
            plan = _solve(snapshot, last)
            pickle.dump(explained(snapshot, plan, last), answers)
            answers.flush()
            last = plan


def _solve(snapshot: Snapshot, last: Plan | None) -> Plan:
    limit = time.monotonic() + snapshot.config.time_limit
    return replan(snapshot, last, expired=lambda: time.monotonic() > limit)
