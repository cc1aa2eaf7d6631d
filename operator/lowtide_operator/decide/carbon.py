"""A task's energy and carbon, as its status shows them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lowtide.model.account import bill
from lowtide.model.snapshot import Region
from lowtide.model.task import Task
from lowtide.model.units import Resources, format_mass
from lowtide_operator.api import Carbon


@dataclass(frozen=True)
class Meter:
    """The intensities known at one moment.

    Attributes:
        signals: By region, average or marginal.
        measured: By region, the time up to which its intensities are measured rather than forecast.
    """

    regions: Mapping[str, Region]
    watts: Resources
    signals: Mapping[str, str] = field(default_factory=dict)
    measured: Mapping[str, float | None] = field(default_factory=dict)

    def carbon(self, task: Task, region: str, start: float, end: float, *, shifted: bool) -> Carbon | None:
        """None if a region that it needs is no longer known. A task that was not shifted is its own baseline."""
        if not {region, *((task.home,) if task.home else task.regions)} <= self.regions.keys():
            return None
        billed = bill([(task, region, start, max(start, end))], self.regions.values(), self.watts)
        return carbon_of(billed.kwh[0], billed.grams[0], (billed.baseline_grams if shifted else billed.grams)[0])

    def signal(self, regions: Sequence[str], end: float | None) -> str | None:
        """What kind of figures those are, for runs in these regions that were over by `end`, if they are over."""
        kinds = sorted({self.signals[name] for name in regions if name in self.signals})
        measured = end is not None and all((self.measured.get(name) or 0) >= end for name in regions)
        return f"{' and '.join(kinds)}, {'measured' if measured else 'estimated'}" if kinds else None


def carbon_of(kwh: float, grams: float, baseline_grams: float) -> Carbon:
    """Rounded for reading, the saving after the others, so that equal grams save exactly 0."""
    grams, baseline = rounded(grams), rounded(baseline_grams)
    return Carbon(energy_kwh=rounded(kwh), grams=grams, baseline_grams=baseline, saved_grams=rounded(baseline - grams))


def summed(parts: Sequence[Carbon]) -> Carbon:
    """The total of several tasks."""
    return carbon_of(
        *map(sum, zip(*((part.energy_kwh, part.grams, part.baseline_grams) for part in parts), strict=True))
    )


def rounded(value: float) -> float:
    """To seven significant digits."""
    return float(f"{value:.7g}")


def format_saving(carbon: Carbon) -> str:
    """As in `1.2 kg (34%)`."""
    share = (
        f" ({carbon.saved_grams / carbon.baseline_grams:.0%})" if carbon.saved_grams and carbon.baseline_grams else ""
    )
    return format_mass(carbon.saved_grams) + share
