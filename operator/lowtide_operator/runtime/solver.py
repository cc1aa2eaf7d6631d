"""The planner in a process of its own, where it can neither stall the operator nor crash it."""

import gc
import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import NamedTuple

from lowtide.model.schedule import Plan
from lowtide.model.snapshot import Snapshot
from lowtide.model.task import TaskKey
from lowtide.plan import Explanation, explain, replan
from lowtide_operator.runtime.mirror import Mirror, PackedPlan, PackedSnapshot

GRACE_SECONDS = 20
"""A solver that has not answered by its time limit, half as long again and this is taken to hang."""
PICKLE_TRIES = 5


class SolverProcessError(Exception):
    """The solver crashed, hung or refused its own plan."""


class SolverRequest(NamedTuple):
    """All that a solve needs, so a process that is restarted loses nothing.

    Attributes:
        explain_all: Whether even the placements that `last` has too are in need of an explanation.
    """

    snapshot: Snapshot
    last: Plan
    explain_all: bool


class SolverResult(NamedTuple):
    """A plan, with explanations of the placements that differ from the plan before it."""

    plan: Plan
    explanations: dict[TaskKey, Explanation]


def explained(request: SolverRequest, plan: Plan) -> SolverResult:
    """The plan, with what is new in it explained."""
    known = {} if request.explain_all else request.last.placements
    new = {key: one for key, one in plan.placements.items() if known.get(key) != one}
    restretched = (key for key in with_other_stretches(request.last, plan) if key in plan.placements)
    new |= {key: plan.placements[key] for key in restretched}
    explanations = explain(request.snapshot, list(new.values()), plan=plan)
    return SolverResult(plan, dict(zip(new, explanations, strict=True)))


def with_other_stretches(old: Plan, new: Plan) -> list[TaskKey]:
    """The tasks whose stretches differ between two plans."""
    return [key for key in {**old.stretches, **new.stretches} if old.stretches.get(key) != new.stretches.get(key)]


class Solver:
    """The child process. It ends when its input does, so never outlives the operator."""

    def __init__(self) -> None:
        self._process, self._mirror = _start(), Mirror()

    def solve(self, request: SolverRequest) -> SolverResult:
        """Raises SolverProcessError, after which the next call has a fresh process."""
        process, mirror = self._process, self._mirror
        assert process.stdin
        assert process.stdout
        timer = threading.Timer(1.5 * request.snapshot.config.time_limit + GRACE_SECONDS, process.kill)
        timer.daemon = True
        timer.start()
        try:
            packed = mirror.pack_snapshot(request.snapshot), mirror.pack_plan(request.last), request.explain_all
            process.stdin.write(_pickled(packed))
            process.stdin.flush()
            plan, explanations = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, RuntimeError, pickle.PickleError) as error:
            self.close()
            self._process, self._mirror = _start(), Mirror()
            raise SolverProcessError(
                f"{type(error).__name__}; its process ended with code {process.returncode}"
            ) from None
        finally:
            timer.cancel()
        return SolverResult(mirror.unpack_plan(plan), explanations)

    def close(self) -> None:
        """End the process."""
        self._process.kill()
        with suppress(OSError, ValueError):
            self._process.communicate()
        self._process.wait()


def _pickled(request: object) -> bytes:
    """Other threads fill caches in a snapshot's objects, which fails a pickle that is walking one just then."""
    for _ in range(PICKLE_TRIES - 1):
        with suppress(RuntimeError):
            return pickle.dumps(request)
    return pickle.dumps(request)


def _start() -> subprocess.Popen[bytes]:
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ}
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)


def serve() -> None:
    """The child's side: a result for each request."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not get into the answers
    importlib.import_module("scipy.optimize")  # now, and not within the first solve's time limit
    gc.freeze()
    gc.set_threshold(20_000)  # a long queue is many objects with no cycles, which each collection would walk again
    mirror = Mirror()
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            pickle.dump(_answer(mirror, *pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


def _answer(
    mirror: Mirror, snapshot: PackedSnapshot, last: PackedPlan, explain_all: bool
) -> tuple[PackedPlan, dict[TaskKey, Explanation]]:
    request = SolverRequest(mirror.unpack_snapshot(snapshot), mirror.unpack_plan(last), explain_all)
    plan, explanations = explained(request, _solve(request.snapshot, request.last))
    return mirror.pack_plan(plan), explanations


def _solve(snapshot: Snapshot, last: Plan) -> Plan:
    limit = time.monotonic() + snapshot.config.time_limit
    return replan(snapshot, last, expired=lambda: time.monotonic() > limit)
