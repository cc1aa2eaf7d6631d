"""Kinds that opt in by the label, and are held by a suspend field of their own."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import ClassVar

from lowtide.model.units import format_time
from lowtide_operator.api import names
from lowtide_operator.api.kinds import Json
from lowtide_operator.api.types import BatchJobStatus
from lowtide_operator.integrations import parents
from lowtide_operator.integrations.annotated import AnnotatedIntegration
from lowtide_operator.integrations.base import Started
from lowtide_operator.integrations.patches import setting
from lowtide_operator.integrations.steering import Steering
from lowtide_operator.state.suspension import paused_at
from lowtide_operator.state.workload import Hold, Progress, Workload


class SuspendedIntegration(AnnotatedIntegration):
    """One patch steers an object, resumes it and records its start. After that its spec is its owner's again."""

    selector = f"{names.MANAGED_LABEL}=true"
    suspend_field: ClassVar[tuple[str, ...]] = ("suspend",)
    """Its path under `spec`."""
    pausable: ClassVar[bool] = False
    """Whether setting that field again stops the pods, spends no retry, and lets them start anew when it is unset."""

    @classmethod
    @abstractmethod
    def progress_of(cls, obj: Json) -> Progress:
        """How far the object has come, by its own controller's account."""

    @classmethod
    @abstractmethod
    def steer(cls, manifest: Json, steering: Steering) -> Json:
        """A merge patch of the spec that steers all its pods. A list in it replaces the whole of that list."""

    @classmethod
    def is_foreign(cls, obj: Json) -> bool:
        """Whether another controller decides when it starts."""
        return names.KUEUE_LABEL in obj["metadata"].get("labels", {})

    @classmethod
    def suspension(cls, suspended: bool) -> Json:
        """A merge patch of the spec that suspends or resumes it."""
        return setting(suspended, *cls.suspend_field)

    @classmethod
    def read(cls, obj: Json) -> Workload:
        progress, status = cls.progress_of(obj), cls.stored_status(obj)
        if progress.suspended and (since := paused_at(obj, cls.suspend_field)):
            progress = replace(progress, paused_at=since)
        # Its owner suspends and resumes it. But what an earlier release has taken on is seen through.
        if not status.phase and (exempt := parents.exemption(obj)):
            return cls._workload(obj, status, hold="Foreign", progress=progress, exempt=exempt)
        hold, parent = cls._hold(obj, progress), parents.possible_parent(obj)
        return cls._workload(obj, status, hold=hold, progress=progress, parent=parent)

    def start(self, workload: Workload, status: BatchJobStatus, steering: Mapping[int, Steering]) -> Started:
        changes = {} if steering[0].changes_nothing else self.steer(workload.manifest, steering[0])
        return Started(self._patch(workload, self.as_running(status), changes | self.suspension(False)), [0])

    @classmethod
    def why_unpausable(cls, workload: Workload) -> str | None:
        return None if cls.pausable else super().why_unpausable(workload)

    def pause(self, workload: Workload, status: BatchJobStatus, tasks: Collection[int], now: float) -> Workload:
        mark = {"annotations": {names.PAUSED_ANNOTATION: format_time(now)}}
        return self._patch(workload, status, self.suspension(True), mark)

    def resume(self, workload: Workload, status: BatchJobStatus, tasks: Collection[int]) -> Workload:
        return self._patch(workload, status, self.suspension(False), {"annotations": {names.PAUSED_ANNOTATION: None}})

    @classmethod
    def _hold(cls, obj: Json, progress: Progress) -> Hold:
        if cls.is_foreign(obj):
            return "Foreign"
        # One that is suspended after it has run was paused by its owner, unless it bears our mark.
        is_ours = progress.paused_at or not progress.has_run
        return "Held" if progress.suspended and is_ours and not progress.outcome else "NotHeld"
