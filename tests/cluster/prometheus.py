"""A real Prometheus that scrapes operators."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
import yaml

from tests.cluster import tools
from tests.cluster.cluster import CHART
from tests.cluster.processes import Process, free_ports


class Prometheus(Process):
    """Scrapes each address every second, and evaluates the chart's alerts. It is ready once made."""

    def __init__(self, targets: Iterable[str], folder: Path) -> None:
        scrape = {"job_name": "lowtide", "honor_labels": True, "static_configs": [{"targets": list(targets)}]}
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(CHART / "files/alerts.yaml")],
            "scrape_configs": [scrape],
        }
        (folder / "prometheus.yaml").write_text(yaml.safe_dump(config))
        self.address = f"127.0.0.1:{free_ports(1)[0]}"
        flags = [f"--config.file={folder / 'prometheus.yaml'}", f"--storage.tsdb.path={folder / 'tsdb'}"]
        super().__init__(
            [tools.prometheus(), *flags, f"--web.listen-address={self.address}"], folder / "prometheus.log"
        )
        self.wait_for(self._ready, "Prometheus")

    def ask(self, path: str, **parameters: str | float) -> Any:
        """The data in the answer to a call of its API."""
        answer = httpx.get(
            f"http://{self.address}/api/v1/{path}", params=parameters, timeout=60, trust_env=False
        ).json()
        if answer["status"] != "success":
            raise ValueError(f"{parameters}: {answer['error']}")
        return answer["data"]

    def values(self, query: str) -> list[float]:
        """The value of each series now."""
        return [float(series["value"][1]) for series in self.ask("query", query=query)["result"]]

    def _ready(self) -> bool:
        with suppress(httpx.TransportError):
            return httpx.get(f"http://{self.address}/-/ready", trust_env=False).is_success
        return False
