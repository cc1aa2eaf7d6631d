"""The dashboard's queries, on a real Prometheus that scrapes two running replicas."""

import json
import math
import re
import subprocess
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.cluster import CHART, Cluster, Operator, batchjob, job_spec, tools, wait_for, write_carbon
from tests.cluster.prometheus import Prometheus

pytestmark = pytest.mark.cluster

DASHBOARD = json.loads((CHART / "files/dashboard.json").read_text())
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}
VARIABLES = {"$namespace": ".+", "$region": "clean", "$__rate_interval": "5m"}


def flat(price):
    return {"provider": "tariff", "rate": price, "unit": "EUR/MWh"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One job has moved and finished, one has finished at home, and one is running."""
    folder = tmp_path_factory.mktemp("site")
    regions = [
        {
            "name": name,
            "carbon": write_carbon(folder / f"{name}.csv", [grams] * 2000, slot=10),
            "price": flat(grams / 5),
        }
        for name, grams in (("dirty", 600), ("clean", 50))
    ]
    config = {"slot": "10s", "horizon": "5m", "replan": "5s", "regions": regions, "operator": {"leaseDuration": "20s"}}
    with ExitStack() as running:
        cluster = running.enter_context(Cluster(folder / "cluster"))
        cluster.install()
        cluster.add_namespace("team")
        for region in regions:
            cluster.add_nodes(region["name"])
        replicas = [running.enter_context(Operator(cluster, config, folder / name)).wait_ready() for name in "ab"]
        prometheus = running.enter_context(Prometheus([replica.address for replica in replicas], folder))

        moves = {"home": "dirty", "regions": "*", "duration": "10s"}
        cluster.api.create(batchjob("moved", job_spec(8), namespace="team", **moves))
        cluster.api.create(batchjob("stayed", job_spec(8), home="dirty", duration="10s", priority="high"))
        cluster.api.create(batchjob("running", job_spec(8, runtime="1h"), pausable="1h", **moves))
        wait_for(lambda: prometheus.values("sum(lowtide_tasks_finished_total)") == [2], "two jobs to finish")
        yield SimpleNamespace(cluster=cluster, replicas=replicas, prometheus=prometheus)


def queries(title, **variables):
    given = VARIABLES | {f"${name}": value for name, value in variables.items()}
    return [re.sub(r"\$\w+", lambda found: given[found[0]], target["expr"]) for target in PANELS[title]["targets"]]


def test_the_rows_come_in_order_and_lead_with_carbon_saved():
    assert [each["title"] for each in DASHBOARD["panels"] if each["type"] == "row"] == [
        "Carbon",
        "Cost",
        "Regions",
        "Fairness",
        "Run times",
        "Pauses",
        "Health",
    ]
    assert next(iter(PANELS)) == "Carbon saved"


@pytest.mark.parametrize("title", PANELS)
def test_every_query_returns_data(site, title):
    def drawn(query):
        now = time.time()
        series = site.prometheus.ask("query_range", query=query, start=now - 60, end=now, step=1)["result"]
        return any(math.isfinite(float(value)) for each in series for _, value in each["values"])

    for query in queries(title):
        wait_for(lambda query=query: drawn(query), query, timeout=60)


@pytest.mark.parametrize(("name", "wanted"), [("region", ["clean", "dirty"]), ("namespace", ["default", "team"])])
def test_the_filters_find_their_values(site, name, wanted):
    [variable] = [each for each in DASHBOARD["templating"]["list"] if each["name"] == name]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
    assert site.prometheus.ask(f"label/{label}/values", **{"match[]": metric}) == wanted


def test_promtool_accepts_each_replicas_metrics(site):
    for replica in site.replicas:
        command = [tools.promtool(), "check", "metrics"]
        result = subprocess.run(command, input=replica.get("/metrics").text, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr


def test_a_healthy_operator_raises_no_alert(site):
    def quiet():
        [group] = site.prometheus.ask("rules")["groups"]
        return all((rule["health"], rule["state"]) == ("ok", "inactive") for rule in group["rules"])

    wait_for(quiet, "every rule to be evaluated and quiet")


def test_cost_saved_is_what_the_jobs_say(site):
    carbon = site.cluster.api.get("BatchJob", "moved", "team")["status"]["carbon"]
    cost, mwh = carbon["cost"], carbon["energyKwh"] / 1000
    assert cost.pop("currency") == "EUR"
    assert cost == pytest.approx({"amount": 10 * mwh, "baseline": 120 * mwh, "saved": 110 * mwh}, 1e-5)
    shown = [site.prometheus.values(query) for query in queries("Cost and cost saved", namespace="team")]
    assert shown == [[pytest.approx(cost["amount"])], [pytest.approx(cost["saved"])]]
    assert site.cluster.api.get("CapacityCurve", "clean")["status"]["price"][0] == 10


def test_carbon_saved_is_what_the_jobs_say_and_outlasts_the_leader(site):
    saved = site.cluster.api.get("BatchJob", "moved", "team")["status"]["carbon"]["savedGrams"]
    assert saved > 0

    def shown(namespace=".+"):
        return site.prometheus.values(*queries("Carbon saved", namespace=namespace))

    assert shown() == shown("team") == [pytest.approx(saved, abs=1e-3)]
    assert site.prometheus.values(*queries("Share saved", namespace="team")) == [pytest.approx(1 - 50 / 600, abs=0.01)]

    leader, standby = sorted(site.replicas, key=lambda replica: -replica.metric("lowtide_leader"))
    leader.kill()
    wait_for(
        lambda: site.prometheus.values(f'lowtide_carbon_saved_grams{{instance="{standby.address}"}}'), "a handover"
    )
    assert shown() == [pytest.approx(saved, abs=1e-3)]
    leader.start()
    leader.wait_ready()
