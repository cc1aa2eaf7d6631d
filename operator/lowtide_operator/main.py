"""The `lowtide-operator` command."""

import gc
import logging
import signal
import sys
import threading
import time
from pathlib import Path

import click

from lowtide.model.errors import InputError
from lowtide.terminal import BadInput
from lowtide_operator.integrations import SWITCHES
from lowtide_operator.kube.connect import connect
from lowtide_operator.kube.threads import spawn
from lowtide_operator.report.server import serve
from lowtide_operator.runtime.replica import Replica
from lowtide_operator.runtime.settings import Settings

log = logging.getLogger(__name__)

SHUTDOWN_SECONDS = 10


@click.command(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.option("--config", required=True, type=Path, metavar="FILE", help="The config. It is reread when it changes.")
@click.option("--kubeconfig", type=Path, metavar="FILE", help="By default as kubectl, or the pod's ServiceAccount.")
@click.option("--namespace", metavar="NS", help="For its Lease, state and Secrets. By default the pod's, or lowtide.")
@click.option(
    "--metrics-address",
    default="127.0.0.1:8080",
    show_default=True,
    metavar="HOST:PORT",
    help="For /metrics, /healthz and /readyz.",
)
@click.option("--dry-run", is_flag=True, help="Start jobs at once, at home, and only report what could be saved.")
@click.option(
    "--without", multiple=True, type=click.Choice(SWITCHES), metavar="KIND", help="Leave this kind alone. Repeatable."
)
@click.version_option(package_name="lowtide")
def main(
    config: Path,
    kubeconfig: Path | None,
    namespace: str | None,
    metrics_address: str,
    dry_run: bool,
    without: tuple[str, ...],
) -> None:
    """Run BatchJobs and opted-in work when and where the grid is cleanest, in every namespace."""
    _log_to_stderr()
    _tune_interpreter()
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    try:
        settings, connection = Settings(config), connect(kubeconfig)
        namespace = namespace or connection.operator_namespace
        replica = Replica(settings, connection.configuration, namespace, dry_run=dry_run, without=without)
        serve(metrics_address, replica.samples, {"/healthz": replica.healthy, "/readyz": replica.ready})
    except InputError as error:
        raise BadInput(str(error)) from None
    log.info("serving on %s%s", metrics_address, ", in a dry run" if dry_run else "")
    running = spawn("elect", replica.run, stop)
    while not stop.is_set():
        time.sleep(0.1)  # not stop.wait(), whose lock the signal's handler needs
    running.join(SHUTDOWN_SECONDS)
    log.info("stopped")


def _tune_interpreter() -> None:
    gc.freeze()
    gc.set_threshold(20_000)  # the caches are large and have no cycles, so looking for some is seldom worth a pause
    sys.setswitchinterval(0.0005)  # after each call, a worker waits this long for a thread that walks all the jobs


def _log_to_stderr() -> None:
    """Libraries may quote URLs and keys, so only lowtide's own lines are shown."""
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    handler.addFilter(lambda record: record.name.startswith("lowtide"))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
