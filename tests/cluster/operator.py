"""`lowtide-operator` as a process beside a cluster, with only the rights of the chart's ServiceAccount."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import httpx
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.cluster.api import Object
from tests.cluster.cluster import NAMESPACE, Cluster
from tests.cluster.processes import Process, free_ports


class Operator(Process):
    """Starts at once. Its config and log are in `folder`, and leaving a `with` block kills it."""

    def __init__(
        self,
        cluster: Cluster,
        config: Object,
        folder: Path,
        *,
        flags: Sequence[str] = (),
        env: Mapping[str, str] | None = None,
        kubeconfig: Path | None = None,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.config_file = folder / "config.yaml"
        self.configure(config)
        self.address = f"127.0.0.1:{free_ports(1)[0]}"
        command = [
            str(Path(sys.executable).with_name("lowtide-operator")),
            *("--config", str(self.config_file), "--kubeconfig", str(kubeconfig or cluster.kubeconfig_for())),
            *("--namespace", NAMESPACE, "--metrics-address", self.address, *flags),
        ]
        super().__init__(command, folder / "operator.log", {"OMP_NUM_THREADS": "1", **(env or {})})

    def configure(self, config: Object) -> None:
        """Replace the config file in one step, as the kubelet does."""
        draft = self.config_file.with_suffix(".new")
        draft.write_text(yaml.safe_dump(config))
        draft.replace(self.config_file)

    def get(self, path: str) -> httpx.Response:
        return httpx.get(f"http://{self.address}{path}", timeout=30, trust_env=False)

    def ready(self) -> bool:
        with suppress(httpx.TransportError):
            return self.get("/readyz").is_success
        return False

    def wait_ready(self) -> Self:
        self.wait_for(self.ready, "the operator")
        return self

    def metric(self, name: str, **labels: str) -> float | None:
        """The sum of the samples that have this name and these labels, or None if there is none."""
        samples = (s for family in text_string_to_metric_families(self.get("/metrics").text) for s in family.samples)
        values = [sample.value for sample in samples if sample.name == name and labels.items() <= sample.labels.items()]
        return sum(values) if values else None
