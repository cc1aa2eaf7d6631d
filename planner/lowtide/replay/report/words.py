"""The report's sentences, and how it writes figures."""

from datetime import UTC, datetime

from lowtide.forecast.prices.published import name_of
from lowtide.model.money import format_money
from lowtide.model.units import DAY, GPU, HOUR, format_mass, format_span
from lowtide.replay.result import BASELINE, Replay, Summary

POLICIES = {
    "lowtide": "Plans all waiting jobs together, by carbon, waiting and deadlines.",
    "immediate": "The baseline: each job runs at home, as soon as it fits.",
    "greenest-window": "Each job in turn takes its cleanest free window.",
    "sequential": "Capacity curves first, jobs after: modelled on Google's scheme.",
}
_FORECASTS = {
    "history": "Policies forecast the grid from its past alone. No decision saw the future.",
    "perfect": "Policies knew the grid's future exactly. With a real forecast, expect a smaller saving.",
}
_AVERAGE = " An average signal attributes emissions: the change in what the grid really burns may differ."
_PER = {"cpu": "CPU core", "memory": "GiB of memory", GPU: "GPU"}


def headline(subject: str, summary: Summary) -> str:
    """The answer in a sentence: how much carbon, at what wait, and how many late."""
    mass, share = format_mass(abs(summary.saved_grams)), percent(abs(summary.saving_percent))
    who = subject if subject == "lowtide" else f"The {subject} policy"
    if subject == BASELINE:
        carbon = f"Run as soon as they fit, these jobs would have emitted {format_mass(summary.carbon_grams)} of CO₂e"
    elif abs(summary.saving_percent) < 0.05:
        carbon = f"{who} would have made almost no difference to carbon"
    elif summary.saved_grams > 0:
        carbon = f"{who} would have saved {mass} of CO₂e ({share})"
    else:
        carbon = f"{who} would have emitted {mass} more CO₂e ({share})"
    if subject != BASELINE and summary.saved_cost and summary.currency:
        money = format_money(abs(summary.saved_cost), summary.currency)
        carbon += f" and paid {money} {'less' if summary.saved_cost > 0 else 'more'} for electricity"
    missed = summary.missed_deadlines
    late = f"{missed:,} of {count(summary.tasks, 'task')}" if missed else "no task"
    return f"{carbon}, at a mean wait of {span(summary.mean_wait_hours * HOUR)}, with {late} late."


def assumptions(replay: Replay) -> dict[str, str]:
    """What the figures rest on, by topic."""
    config, objective = replay.config, replay.config.objective
    watts = ", ".join(f"{amount:g} W per {_PER.get(name, name)}" for name, amount in config.watts.items())
    homeless = sum(task.unsteered for task, _, _, _ in replay.baseline.runs)
    interrupted = "No task is interrupted."
    if any(outcome.pauses is not None for outcome in replay.outcomes.values()):
        interrupted = (
            "Only lowtide pauses tasks, and only those that allow it. Each resumption adds the task's stated restart "
            "to its run, and no other work is lost."
        )
    topics = {
        "Simulation": "These jobs were replayed on a virtual clock. Nothing here was measured on a cluster.",
        "Baseline": "Savings are against the immediate policy, on the same jobs and the same capacity.",
        "Forecast": _FORECASTS[replay.forecast],
        "Run times": f"They were {replay.told}.",
        "Carbon signal": f"{replay.signal.capitalize()}. Each task is billed at its grid's intensity over its whole "
        f"run.{_AVERAGE if 'average' in replay.signal else ''}",
        "Energy": f"Estimated from what tasks request ({watts or 'nothing draws power'}), times the region's PUE. Idle "
        "machines, data transfer and the making of hardware are not counted.",
        "Planning": f"Slots of {format_span(config.slot)}, a horizon of {format_span(config.horizon)}, and a margin of "
        f"{format_span(config.margin)} before each deadline. {interrupted}",
        "Objective": f"lowtide weighs an hour's wait at {objective.waiting:g} g/kWh and an hour of path cost at "
        f"{objective.migration:g} g/kWh, both times the job's weight, and peak load at {objective.peak:g} g/kW.",
    }
    if currency := replay.baseline.bill.currency:
        topics["Prices"] = _prices(replay, currency)
    if homeless:
        topics["No home"] = (
            f"{count(homeless, 'task')} had no home: shifted in time alone, at the regions' mean intensity."
        )
    return topics


def _prices(replay: Replay, currency: str) -> str:
    carbon_price = replay.config.objective.carbon_price
    sources = dict.fromkeys(name_of(region.price) for region in replay.config.regions if region.price)
    billing = (
        f"Each task's energy is billed at its region's prices over its run ({', '.join(sources) or 'as given'}). "
        "Fixed and demand charges are left out."
    )
    if carbon_price is None or not all(region.price for region in replay.regions):
        return f"{billing} Prices played no part in planning."
    knew = "all prices" if replay.forecast == "perfect" else "only the prices that had been published"
    return f"{billing} lowtide minimised cost plus carbon at {carbon_price:,g} {currency} a tonne, and knew {knew}."


def span(seconds: float) -> str:
    """A length of time, in the one unit that suits it."""
    if seconds < 59.5:
        return f"{seconds:.0f} s"
    if seconds < HOUR - 30:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / HOUR:.1f} h" if seconds < 2 * DAY else f"{seconds / DAY:,.1f} days"


def number(value: float) -> str:
    """Whole from 10 up, and two significant figures below."""
    return f"{value:,.0f}" if abs(value) >= 9.95 else f"{round(value, 4):z.2g}"


def percent(value: float) -> str:
    """To one decimal, with a true minus sign."""
    return f"{value:z,.1f}%".replace("-", "−")


def count(amount: int, noun: str) -> str:
    """`1 task`, `1,200 tasks`."""
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def moment(time: float, form: str = "%d %b %Y") -> str:
    """A time in UTC, without a leading zero on its day."""
    text = datetime.fromtimestamp(time, UTC).strftime(form)
    return text.lstrip("0") if form.startswith("%d") else text
