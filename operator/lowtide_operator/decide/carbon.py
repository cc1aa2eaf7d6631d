"""A task's energy, carbon and cost, as its status shows them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lowtide.model.account import bill
from lowtide.model.pausing import Stretch
from lowtide.model.snapshot import Region
from lowtide.model.task import Task
from lowtide.model.units import Resources, format_mass
from lowtide_operator.api.types import Carbon, Cost, Terms


@dataclass(frozen=True)
class CarbonMeter:
    """The intensities known at one moment.

    Attributes:
        signals: By region, average or marginal.
        measured: By region, the time up to which its intensities are measured rather than forecast.
    """

    regions: Mapping[str, Region]
    watts: Resources
    signals: Mapping[str, str] = field(default_factory=dict)
    measured: Mapping[str, float | None] = field(default_factory=dict)

    def carbon(
        self, task: Task, region: str, start: float, end: float, *, shifted: bool, stretches: Sequence[Stretch] = ()
    ) -> Carbon | None:
        """None if a region that it needs is no longer known. A task that was not shifted is its own baseline."""
        if not {region, *((task.home,) if task.home else task.regions)} <= self.regions.keys():
            return None
        run = task, region, start, max(start, end)
        billed = bill([run], self.regions.values(), self.watts, {task.key: stretches} if stretches else None)
        cost = cost_of(billed.cost[0], (billed.baseline_cost if shifted else billed.cost)[0], billed.currency)
        return carbon_of(billed.kwh[0], billed.grams[0], (billed.baseline_grams if shifted else billed.grams)[0], cost)

    def signal(self, regions: Sequence[str], end: float | None) -> str | None:
        """What kind of figures those are, for runs in these regions that were over by `end`, if they are over."""
        kinds = sorted({self.signals[name] for name in regions if name in self.signals})
        measured = end is not None and all((self.measured.get(name) or 0) >= end for name in regions)
        return f"{' and '.join(kinds)}, {'measured' if measured else 'estimated'}" if kinds else None


def carbon_of(kwh: float, grams: float, baseline_grams: float, cost: Cost | None = None) -> Carbon:
    """Rounded for reading, the saving after the others, so that equal grams save exactly 0."""
    grams, baseline = rounded(grams), rounded(baseline_grams)
    return Carbon(
        energy_kwh=rounded(kwh), grams=grams, baseline_grams=baseline, saved_grams=rounded(baseline - grams), cost=cost
    )


def cost_of(amount: float | None, baseline: float | None, currency: str) -> Cost | None:
    """Rounded in the same way. None unless both are known."""
    if amount is None or baseline is None or math.isnan(amount + baseline):
        return None
    amount, baseline = rounded(amount), rounded(baseline)
    return Cost(currency=currency, amount=amount, baseline=baseline, saved=rounded(baseline - amount))


def scaled(carbon: Carbon, share: float) -> Carbon:
    """A share of a run."""
    whole = carbon.cost
    cost = cost_of(share * whole.amount, share * whole.baseline, whole.currency) if whole else None
    return carbon_of(share * carbon.energy_kwh, share * carbon.grams, share * carbon.baseline_grams, cost)


def baseline_words(terms: Terms | None) -> str:
    """What a saving is measured against, to follow "running"."""
    if terms and terms.steered:
        return "from its submission, at the mean of the regions that it may run in"
    return (
        "from its submission, where the scheduler puts it"
        if terms and not terms.home
        else "at home from its submission"
    )


def summed(parts: Sequence[Carbon]) -> Carbon:
    """The total of several tasks. It has a cost only if all that used energy have, in one currency."""
    kwh, grams = sum(part.energy_kwh for part in parts), sum(part.grams for part in parts)
    costs, cost = [part.cost for part in parts if part.cost], None
    if len({one.currency for one in costs}) == 1 and all(part.cost or not part.energy_kwh for part in parts):
        cost = cost_of(sum(one.amount for one in costs), sum(one.baseline for one in costs), costs[0].currency)
    return carbon_of(kwh, grams, sum(part.baseline_grams for part in parts), cost)


def rounded(value: float) -> float:
    """To seven significant digits."""
    return float(f"{value:.7g}")


def format_saving(carbon: Carbon) -> str:
    """As in `1.2 kg (34%)`."""
    share = (
        f" ({carbon.saved_grams / carbon.baseline_grams:.0%})" if carbon.saved_grams and carbon.baseline_grams else ""
    )
    return format_mass(carbon.saved_grams) + share
