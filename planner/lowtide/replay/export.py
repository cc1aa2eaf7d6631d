"""A replay's runs as a CSV."""

import csv
import io
from functools import cache

from lowtide.model.units import format_time
from lowtide.replay.result import Replay


def schedule_csv(result: Replay) -> str:
    """`policy,job,task,region,start,end`, with a row for each stretch, and real ends.

    A name that a spreadsheet would run gets a leading `'`.
    """
    text, stamp = io.StringIO(), cache(format_time)
    writer = csv.writer(text)
    writer.writerow(["policy", "job", "task", "region", "start", "end"])
    for policy, outcome in result.outcomes.items():
        for run in outcome.runs:
            task, region, _, _ = run
            job = f"'{task.job}" if task.job.startswith(("=", "+", "-", "@", "\t", "\r")) else task.job
            for start, end in outcome.stretches_of(run):
                writer.writerow([policy, job, task.number, region, stamp(start), stamp(end)])
    return text.getvalue()
