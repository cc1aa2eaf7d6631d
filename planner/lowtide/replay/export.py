"""A replay's runs as a CSV."""

import csv
import io
from functools import cache

from lowtide.model.units import format_time
from lowtide.replay.result import Replay


def schedule_csv(result: Replay) -> str:
    """`policy,job,task,region,start,end`, with real ends. A name that a spreadsheet would run gets a leading `'`."""
    text, stamp = io.StringIO(), cache(format_time)
    writer = csv.writer(text)
    writer.writerow(["policy", "job", "task", "region", "start", "end"])
    for policy, outcome in result.outcomes.items():
        for task, region, start, end in outcome.runs:
            job = f"'{task.job}" if task.job.startswith(("=", "+", "-", "@", "\t", "\r")) else task.job
            writer.writerow([policy, job, task.number, region, stamp(start), stamp(end)])
    return text.getvalue()
