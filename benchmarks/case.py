"""A scenario on disk, with ways to run lowtide on it and to check what comes out."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from benchmarks import data, scenarios
from benchmarks.checker import Checker, Score
from lowtide.forecast.offline import Recorded
from lowtide.formats import load_config, read_workload
from lowtide.model import Config, Resolver, Snapshot, Task
from lowtide.model.stated import quotas_of
from lowtide.terminal import note


@dataclass(frozen=True)
class Case:
    """A folder with `config.yaml` and `jobs.csv`."""

    folder: Path

    @classmethod
    def make(cls, kind: str, folder: Path, **options: Any) -> "Case":
        """Generate a scenario. The options are those of `scenarios.Options`."""
        scenarios.write(kind, folder, scenarios.Options(**options))
        return cls(folder)

    @classmethod
    def site(cls, folder: Path, zone: str, capacity: Mapping[str, object], **settings: Any) -> "Case":
        """Only a config: one region on a grid's year 2023. The `settings` are the config's other keys."""
        carbon = {"provider": "csv", "path": str(data.carbon(zone, 2023))}
        config = {"regions": [{"name": "site", "capacity": capacity, "carbon": carbon}], **settings}
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        return cls(folder)

    @cached_property
    def checker(self) -> Checker:
        """The checker of its schedules."""
        return Checker(self.folder)

    def run(
        self,
        command: str,
        *flags: object,
        config: str = "config.yaml",
        jobs: str = "jobs.csv",
        library: Path | None = None,
    ) -> "Measured":
        """Run a whole `lowtide` command on the case, from another `library` if given. Its JSON goes to `out.json`."""
        env = os.environ | {"PYTHONPATH": str(library)} if library else None
        words = [
            Path(sys.executable).with_name("lowtide"),
            command,
            self.folder / jobs,
            "--config",
            self.folder / config,
        ]
        with (self.folder / "out.json").open("w") as out:
            began, cpu_before = time.perf_counter(), _childrens_cpu()
            process = subprocess.Popen([*map(str, [*words, "--output", "json", *flags])], stdout=out, env=env)
            peak = 0.0
            while process.poll() is None:
                peak = max(peak, _peak_megabytes(process.pid))
                time.sleep(0.02)
        if process.returncode:
            raise RuntimeError(f"lowtide {command} exited with {process.returncode}")
        return Measured(time.perf_counter() - began, peak, _childrens_cpu() - cpu_before)

    def workload(self, config: str = "config.yaml", jobs: str = "jobs.csv") -> tuple[Config, list[Task]]:
        """The case, for calling the library."""
        settings = load_config(self.folder / config)
        return settings, read_workload([str(self.folder / jobs)], Resolver(settings), now=0, note=note)[0]

    def snapshot(self, config: str = "config.yaml", jobs: str = "jobs.csv") -> Snapshot:
        """A `queue` at the moment of its submission."""
        settings, tasks = self.workload(config, jobs)
        now = tasks[0].submit
        regions = Recorded(settings, start=now, end=now + settings.horizon, note=note).actual()
        return Snapshot(now, settings, regions, tasks, quotas=quotas_of(settings))

    def output(self) -> Any:
        """The JSON of the last run."""
        return json.loads((self.folder / "out.json").read_text())

    def score(self, name: str) -> Score:
        """The checker's score of a schedule in the folder. Raises if it breaks a rule."""
        return self.checker.check(self.folder / name)


@dataclass(frozen=True)
class Measured:
    """Wall-clock seconds, peak resident megabytes (0 where the system has no /proc), and CPU seconds."""

    seconds: float
    megabytes: float
    cpu_seconds: float


def _childrens_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _peak_megabytes(pid: int) -> float:
    """From /proc, since `wait4` would count this process's own memory, which the child had before its exec."""
    try:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    except OSError:
        return 0.0
    return next((int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith("VmHWM")), 0.0)
