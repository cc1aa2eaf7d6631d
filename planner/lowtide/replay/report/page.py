"""Fills the template."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from lowtide.model.money import format_money
from lowtide.model.units import format_mass
from lowtide.replay.report import charts, pauses, tables, words
from lowtide.replay.result import BASELINE, Replay


def render(replay: Replay) -> str:
    """The report. It is about lowtide if that was run, else about the first policy that is not the baseline."""
    others = [name for name in replay.outcomes if name != BASELINE]
    subject = "lowtide" if "lowtide" in others else next(iter(others), BASELINE)
    outcome = replay.outcomes.get(subject, replay.baseline)
    summaries = {name: replay.summary(name) for name in dict.fromkeys([subject, *others, BASELINE])}
    template = _environment().get_template("report.html")
    return template.render(
        replay=replay,
        subject=subject,
        compared=subject != BASELINE,
        summary=summaries[subject],
        baseline=summaries[BASELINE],
        summaries=summaries,
        headline=words.headline(subject, summaries[subject]),
        policies=words.POLICIES,
        currency=replay.baseline.bill.currency,
        assumptions=words.assumptions(replay),
        regions=tables.regions(replay, outcome),
        routes=tables.routes(outcome),
        waits=tables.waits(replay, outcome),
        late=tables.late(outcome),
        pauses=pauses.overview(replay, outcome),
        charts=charts.draw(replay, outcome),
    )


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        mass=format_mass,
        money=format_money,
        span=words.span,
        number=words.number,
        percent=words.percent,
        count=words.count,
        moment=words.moment,
        width=charts.width,
    )
    return environment
