"""Feeds as the operator reaches them: keys from Secrets, the exporter's ConfigMap, and history across restarts."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from lowtide.model.units import HOUR, format_time
from tests.cluster import NAMESPACE, wait_for
from tests.operator.scenes import config

KEY = "key-that-must-stay-secret"


def hours():
    return [format_time((time.time() // HOUR + ahead) * HOUR) for ahead in range(24)]


@pytest.fixture
def feed():
    """Answers as Electricity Maps does, until `alive` is cleared. It then quotes the key in its error."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            rows = [{"datetime": hour, "carbonIntensity": 123} for hour in hours()]
            good = server.alive and self.headers["auth-token"] == KEY
            body = (
                {"zone": "DE", "forecast": rows, "history": rows[:1]} if good else {"error": self.headers["auth-token"]}
            )
            self.send_response(200 if good else 401)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.alive = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def curve(cluster, name):
    return cluster.api.get("CapacityCurve", name)["status"]


def test_a_key_comes_from_a_secret_and_the_forecast_outlives_feed_and_operator(cluster, start_operator, feed):
    metadata = {"name": "maps", "namespace": NAMESPACE}
    cluster.api.create({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": {"token": KEY}})
    carbon = {
        "provider": "electricitymaps",
        "zone": "DE",
        "secret": "maps",
        "url": f"http://127.0.0.1:{feed.server_port}",
    }
    operator = start_operator(config({"name": "north", "carbon": carbon, "capacity": {"cpu": 8}}))
    wait_for(lambda: curve(cluster, "north")["source"] == "electricitymaps")
    assert operator.metric("lowtide_feed_info", region="north", source="electricitymaps", signal="average") == 1
    wait_for(lambda: "electricitymaps" in cluster.api.get("ConfigMap", "lowtide-history", NAMESPACE)["data"]["carbon"])
    issued = curve(cluster, "north")["sourceTime"]

    feed.alive = False
    operator.kill()
    operator.start()

    wait_for(lambda: curve(cluster, "north")["source"] == "last-forecast" and curve(cluster, "north")["warnings"])
    assert curve(cluster, "north")["currentIntensity"] == 123
    assert curve(cluster, "north")["sourceTime"][:16] == issued[:16]
    assert operator.metric("lowtide_feed_age_seconds", region="north") > 0
    kept = cluster.kubectl("get", "vcc,configmaps,events", "-A", "-oyaml")
    assert KEY not in operator.log + operator.get("/metrics").text + kept


def test_the_azure_exporters_configmap_is_read_with_the_charts_rights(cluster, start_operator):
    points = [{"timestamp": hour, "duration": 60, "value": 77} for hour in hours()]
    metadata = {"name": "carbon-intensity", "namespace": "kube-system"}
    data = {"data": base64.b64encode(json.dumps(points).encode()).decode()}
    cluster.api.apply({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "binaryData": data})

    start_operator(config({"name": "westeurope", "carbon": {"provider": "azure"}}))

    wait_for(
        lambda: (
            (curve(cluster, "westeurope")["source"], curve(cluster, "westeurope")["currentIntensity"]) == ("azure", 77)
        )
    )
    assert "no ready node" in curve(cluster, "westeurope")["warnings"][-1]
