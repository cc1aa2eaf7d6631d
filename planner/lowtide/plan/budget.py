"""When to stop."""

from collections.abc import Callable


class Budget:
    """Counts work, so that the same input gives the same plan. The caller's clock is only a safety net.

    Attributes:
        work: How many searches for a place have been made.
        timed_out: Whether the caller's clock has cut anything short.
        proves: Whether anyone will read the lower bound and the equilibrium gap. It changes no plan.
    """

    def __init__(self, expired: Callable[[], bool] | None = None, *, proves: bool = True) -> None:
        self.work, self.proves = 0, proves
        self.timed_out = False
        self._expired = expired

    def expired(self) -> bool:
        """Whether the caller's time is up."""
        self.timed_out = self.timed_out or bool(self._expired and self._expired())
        return self.timed_out

    def allow(self, searches: float) -> Callable[[], bool]:
        """A test of whether a step that may make this many searches can go on."""
        until = self.work + searches
        return lambda: self.work < until and not self.expired()
