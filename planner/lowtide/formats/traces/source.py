"""What every reader of jobs is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

from lowtide.formats.text import Note
from lowtide.model.errors import FieldError, InputError
from lowtide.model.spelling import Spelling
from lowtide.model.task import Job


@dataclass(frozen=True)
class Source:
    """A file of jobs. `now` is the submission time of jobs without one, and the start of a trace without dates."""

    name: str
    text: str
    now: float
    spelling: Spelling
    note: Note

    def tell(self, count: int, noun: str, message: str) -> None:
        """Say what was done with some rows or objects, if there were any. `{}` in the message stands for them."""
        if count:
            self.note(f"{self.name}: " + message.replace("{}", f"{count:,} {noun}{'s' * (count != 1)}", 1))


@dataclass(frozen=True)
class Trace:
    """A file's jobs. `blame` adds the file and line to an error about the job at an index."""

    jobs: list[Job]
    blame: Callable[[int, FieldError], InputError]
