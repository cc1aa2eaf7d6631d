import csv
import json

from click.testing import CliRunner

from lowtide.cli.main import main
from lowtide.forecast.estimate import ASSUMED
from lowtide.forecast.typical import built_in
from lowtide.forecast.zones import ZONES, zone_of
from tools import typical


def test_the_table_is_what_its_script_computes(shared):
    text = typical.render(shared / "data/carbon", shared / "data/regions/gcp_region_carbon_2024.csv")
    assert text == typical.TARGET.read_text(encoding="utf-8")


def test_every_zone_has_figures_and_is_cleaner_than_an_unknown_one():
    table = json.loads(typical.TARGET.read_bytes())
    assert sorted([*table["days"], *table["means"]]) == sorted(ZONES)
    assert all(0 < built_in(zone).means.min() <= built_in(zone).means.max() < ASSUMED for zone in ZONES)


def test_no_cloud_region_lies_in_two_zones():
    assert all(zone_of(name) == key for key, zone in ZONES.items() for name in zone.regions)


def test_every_google_region_is_known(shared):
    with (shared / "data/regions/gcp_region_carbon_2024.csv").open(encoding="utf-8") as file:
        assert all(zone_of(row["Google Cloud Region"]) for row in csv.DictReader(file))
    assert all(zone_of(name) == zone for zone, name in typical.GOOGLE_REGIONS.items())


def test_the_command_lists_every_zone_with_credit():
    result = CliRunner().invoke(main, ["zones"])
    assert [line.split()[0] for line in result.stdout.splitlines()[1:]] == list(ZONES)
    assert "Electricity Maps" in result.stderr


def test_the_command_looks_regions_up():
    result = CliRunner().invoke(main, ["zones", "eu-central-1", "de", "swedencentral", "--output", "json"])
    germany, sweden = json.loads(result.stdout)["zones"]
    assert (germany["zone"], germany["meanGramsPerKwh"]) == ("DE", 350)
    assert (sweden["zone"], sweden["typicalRange"]) == ("SE", None)


def test_the_command_suggests_the_nearest_name():
    result = CliRunner().invoke(main, ["zones", "westeurop"])
    assert result.exit_code == 2
    assert "did you mean 'westeurope'?" in result.stderr
