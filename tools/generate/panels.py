"""The dashboard's building blocks, over Grafana's foundation SDK."""

from typing import TypeVar

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model

SOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")

Panel = TypeVar("Panel", stat.Panel, timeseries.Panel)
Panels = list[stat.Panel | timeseries.Panel]


def figure(title: str, about: str, unit: str, query: str) -> stat.Panel:
    """One number, as it is now."""
    panel = stat.Panel().span(4).height(4).graph_mode(style.BigValueGraphMode.NONE).thresholds(bands("text", 0, "text"))
    latest = common.ReduceDataOptions().calcs(["lastNotNull"])
    target = prometheus.Dataquery().expr(query).instant().ref_id("A")
    return _described(panel, title, about, unit).reduce_options(latest).with_target(target)


def graph(title: str, about: str, unit: str, lines: dict[str, str]) -> timeseries.Panel:
    """Lines over time: a query for each legend."""
    legend = common.VizLegendOptions().show_legend(True).display_mode(style.LegendDisplayMode.LIST)
    panel = timeseries.Panel().span(8).height(8).legend(legend.placement(style.LegendPlacement.BOTTOM))
    for name, (label, query) in zip("ABCD", lines.items(), strict=False):
        panel.with_target(prometheus.Dataquery().expr(query).range().legend_format(label).ref_id(name))
    return _described(panel, title, about, unit)


def _described(panel: Panel, title: str, about: str, unit: str) -> Panel:
    return panel.title(title).description(about).unit(unit).datasource(SOURCE)


def bands(below: str, edge: float, above: str) -> dashboard.ThresholdsConfig:
    """One colour below the edge, and another from it on."""
    steps = [model.Threshold(color=below), model.Threshold(value=edge, color=above)]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def look(colour: str, **custom: object) -> list[model.DynamicConfigValue]:
    """How one line is drawn."""
    settings = {"color": {"mode": "fixed", "fixedColor": colour}} | {
        f"custom.{key}": value for key, value in custom.items()
    }
    return [model.DynamicConfigValue(id_val=key, value=value) for key, value in settings.items()]


def variable(label: str, metric: str) -> dashboard.QueryVariable:
    """A filter over the values that the label has on the metric."""
    return (
        dashboard.QueryVariable(label)
        .label(label.capitalize())
        .datasource(SOURCE)
        .query(f"label_values({metric}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .multi(True)
        .include_all(True)
        .current(model.VariableOption(selected=True, text="All", value="$__all"))
    )
