"""Telling the admission policy and the watchdog that held work will be started."""

import logging
import threading
import time
from collections.abc import Callable

from lowtide.model.config import Config
from lowtide_operator.api import kinds, names
from lowtide_operator.api.types import HeartbeatSpec
from lowtide_operator.kube.client import ApiError, Client

log = logging.getLogger(__name__)

LEASES = 6
"""A heartbeat lasts this many leases, so that a change of leader does not let work slip past."""
LONGEST = 120
RENEWALS = 4
"""For each time that it lasts."""
CHECK_SECONDS = 1.0


def beat(
    client: Client,
    config: Callable[[], Config],
    is_working: Callable[[], bool],
    watched: Callable[[], list[str]],
    stop: threading.Event,
) -> None:
    """Renew the Heartbeat until `stop`, while the operator `is_working`, and when the `watched` kinds change."""
    complaint, told, due = None, None, 0.0
    while not stop.is_set():
        lasts, current = min(LEASES * config().operator.lease_duration, LONGEST), watched()
        try:
            if is_working() and (time.monotonic() >= due or current != told):
                _write(client, HeartbeatSpec(valid_until=time.time() + lasts, kinds=current))
                complaint, told, due = None, current, time.monotonic() + lasts / RENEWALS
        except ApiError as error:
            if error.refused and str(error) != complaint:
                log.warning("cannot write the heartbeat, so new Jobs are not held: %s", complaint := str(error))
        stop.wait(CHECK_SECONDS)


def _write(client: Client, spec: HeartbeatSpec) -> None:
    try:
        client.patch(kinds.HEARTBEAT, "", names.HEARTBEAT, {"spec": spec.to_json()})
    except ApiError as error:
        if error.code != 404:
            raise
        metadata = {"name": names.HEARTBEAT, "labels": {names.OWNED_LABEL: names.OWNED_VALUE}}
        client.create(kinds.HEARTBEAT, {"metadata": metadata, "spec": spec.to_json()})
