"""`python -m tools.generate [--check]`."""

from collections.abc import Callable
from pathlib import Path

import click

from tools.generate import crds, dashboard, policy, reference, values

ROOT = Path(__file__).resolve().parents[2]

GENERATED: dict[str, Callable[[], str]] = {
    "helm/lowtide/templates/crds.yaml": crds.render,
    "helm/lowtide/files/annotation-checks.yaml": policy.render,
    "helm/lowtide/values.schema.json": values.render,
    "helm/lowtide/files/dashboard.json": dashboard.render,
    "docs/config.md": reference.config_page,
    "docs/metrics.md": reference.metrics_page,
}


@click.command()
@click.option("--check", is_flag=True, help="Write nothing, and fail if a file is out of date.")
def main(check: bool) -> None:
    """Rewrite the generated files."""
    wanted = {name: render() for name, render in GENERATED.items()}
    stale = [name for name, text in wanted.items() if not (ROOT / name).exists() or (ROOT / name).read_text() != text]
    if check and stale:
        raise click.ClickException(f"out of date: {', '.join(stale)}; run `make generate`")
    for name in stale:
        (ROOT / name).write_text(wanted[name])
        click.echo(f"wrote {name}")


if __name__ == "__main__":
    main()
