"""A replay as one self-contained HTML page, with no script and nothing to fetch."""

from lowtide.replay.report.page import render

__all__ = ["render"]
