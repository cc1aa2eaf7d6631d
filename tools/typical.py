"""Compute the built-in typical days: python -m tools.typical HOURLY_FOLDER GOOGLE_CSV

HOURLY_FOLDER holds yearly exports from the Electricity Maps data portal (ODbL 1.0), named ZONE_YEAR_hourly.csv.
GOOGLE_CSV is the 2024 file of github.com/GoogleCloudPlatform/region-carbon-info (Apache-2.0).
"""

import argparse
import csv
import json
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from statistics import fmean

TARGET = Path(__file__).resolve().parents[1] / "planner/lowtide/forecast/typical.json"

CREDIT = {
    "days": "Mean life-cycle g/kWh by month and UTC hour, computed from the hourly data of Electricity Maps "
    "(electricitymaps.com) for 2023 and 2024. This table is under the Open Database License 1.0, as that data is.",
    "means": "Mean g/kWh in 2024, rounded, from Google's region-carbon-info (Apache-2.0).",
}

GOOGLE_REGIONS = {
    "BE": "europe-west1", "CA-QC": "northamerica-northeast1", "CH": "europe-west6", "HK": "asia-east2",
    "ID": "asia-southeast2", "IL": "me-west1", "IN-NO": "asia-south2", "IT-NO": "europe-west8",
    "JP-KN": "asia-northeast2", "MX": "northamerica-south1", "QA": "me-central1", "SA": "me-central2",
    "SE": "europe-north2", "TW": "asia-east1", "US-CAR-SC": "us-east1", "US-CENT-SWPP": "us-central2",
    "US-MIDW-MISO": "us-central1", "US-NW-BPAT": "us-west1", "US-NW-NEVP": "us-west4", "US-NW-PACE": "us-west3",
    "US-SE-SOCO": "us-east2",
}  # fmt: skip
"""For each zone without hourly data, a Google Cloud region that lies in it."""


def typical_days(folder: Path) -> dict[str, list[list[int]]]:
    """By zone, (12, 24) means over all the years that the folder has."""
    cells: dict[str, dict[tuple[int, int], list[float]]] = defaultdict(lambda: defaultdict(list))
    for path in sorted(folder.glob("*_hourly.csv")):
        with path.open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                if value := row["Carbon Intensity gCO₂eq/kWh (LCA)"]:
                    time = datetime.fromisoformat(row["Datetime (UTC)"])
                    cells[path.name.split("_")[0]][time.month, time.hour].append(float(value))
    return {
        zone: [[round(fmean(cell[month, hour])) for hour in range(24)] for month in range(1, 13)]
        for zone, cell in cells.items()
    }


def yearly_means(path: Path) -> dict[str, int]:
    """By zone, the mean of the region that stands for it."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = {row["Google Cloud Region"]: row for row in csv.DictReader(file)}
    column = "Grid carbon intensity (gCO2eq / kWh)"
    return {zone: round(float(rows[region][column])) for zone, region in GOOGLE_REGIONS.items()}


def render(folder: Path, google: Path) -> str:
    """The table's text, with one month to a line."""
    days = ",\n".join(
        f'"{zone}": [\n  ' + ",\n  ".join(map(json.dumps, months)) + "]"
        for zone, months in typical_days(folder).items()
    )
    credit, means = json.dumps(CREDIT, indent=2), json.dumps(yearly_means(google), indent=2)
    return f'{{"credit": {credit},\n"means": {means},\n"days": {{\n{days}}}}}\n'


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("hourly_folder", type=Path)
    parser.add_argument("google_csv", type=Path)
    arguments = parser.parse_args()
    TARGET.write_text(render(arguments.hourly_folder, arguments.google_csv), encoding="utf-8")
