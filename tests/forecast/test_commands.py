import json

import pytest
from click.testing import CliRunner

from lowtide.cli.main import main
from lowtide.model.units import HOUR, format_time
from tests.forecast.support import NOW, Answer, sdk_body


@pytest.fixture
def plan(server, tmp_path):
    def plan():
        carbon = {"provider": "carbonawaresdk", "url": server.url}
        config = {"regions": [{"name": "us-west2", "carbon": carbon}], "objective": {"waiting": 0}}
        (tmp_path / "config.yaml").write_text(json.dumps(config))
        (tmp_path / "jobs.csv").write_text("name,duration,cpu,priority\netl,1h,8,low\n")
        files = [str(tmp_path / "jobs.csv"), "--config", str(tmp_path / "config.yaml")]
        result = CliRunner().invoke(main, ["plan", *files, "--at", format_time(NOW), "--output", "json"])
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)["placements"][0]["start"], result.stderr

    return plan


def test_plan_fetches_a_live_feed_once_and_skips_its_holes(server, plan):
    server.routes["/current"] = sdk_body([400, None, -1, 400, 400, 90, 400, 400])
    assert plan()[0] == format_time(NOW + 5 * HOUR)
    assert len(server.calls) == 1


def test_plan_falls_back_aloud_to_californias_midday(server, plan):
    server.routes["/current"] = Answer(b"", 501)
    start, said = plan()
    assert format_time(NOW + 17 * HOUR) <= start <= format_time(NOW + 22 * HOUR)
    assert "answered 501; using the zone's typical day" in said
