"""Take the README's picture from a report: python -m tools.report_picture REPORT.html

The report comes from `lowtide replay --report`. The picture is its top, down to the first row of regions.
"""

import argparse
import shutil
from io import BytesIO
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

TARGET = Path(__file__).resolve().parents[1] / "docs/report.png"
WIDTH = 1100


def photograph(report: Path) -> Image.Image:
    """The top of the report in the light theme, in few enough colours to keep the file small."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 800}, device_scale_factor=1.5)
        page.goto(report.resolve().as_uri())
        bottom = page.locator("figure").first.evaluate("figure => figure.getBoundingClientRect().bottom")
        png = page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": WIDTH, "height": bottom + 16})
    return Image.open(BytesIO(png)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path)
    parser.add_argument("--to", type=Path, default=TARGET, help="by default, docs/report.png")
    arguments = parser.parse_args()
    photograph(arguments.report).save(arguments.to, optimize=True)


if __name__ == "__main__":
    main()
