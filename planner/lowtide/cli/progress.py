"""A progress bar for long replays."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeRemainingColumn


@contextmanager
def policy_progress(tasks: int) -> Iterator[Callable[[str, int], None]]:
    """One bar for each policy, on standard error if that is a terminal."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bars: dict[str, TaskID] = {}
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:

        def advance(policy: str, started: int) -> None:
            if policy not in bars:
                bars[policy] = progress.add_task(policy, total=tasks)
            progress.advance(bars[policy], started)

        yield advance
