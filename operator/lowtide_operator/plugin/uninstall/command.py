"""`kubectl lowtide uninstall`."""

import sys

import click

from lowtide.terminal import note
from lowtide_operator.api.types import StatusExplanation
from lowtide_operator.kube.client import Client
from lowtide_operator.kube.connect import connect
from lowtide_operator.plugin.display import print_data
from lowtide_operator.plugin.handover import Occasion, due_workloads, start_all
from lowtide_operator.plugin.installation import Installation, operator_namespace
from lowtide_operator.plugin.journal import Journal
from lowtide_operator.plugin.options import installation_options, output_option
from lowtide_operator.plugin.queues import let_through, remove_check
from lowtide_operator.plugin.uninstall import leftovers
from lowtide_operator.plugin.uninstall.fence import operator_stopped
from lowtide_operator.plugin.uninstall.suspension import stop_suspending

_EVERYTHING = Occasion(
    StatusExplanation(reason="Uninstalled", message="Started at once, since lowtide was uninstalled.")
)


@click.command("uninstall", short_help="Stop the operator, start all held work, and clean up.")
@installation_options
@output_option
@click.option("-y", "--yes", is_flag=True, help="Do not ask first, as it does on a terminal.")
@click.option("--force", is_flag=True, help="Give up on other clusters that cannot be reached.")
def command(
    namespace: str | None,
    kubeconfig: str | None,
    context: str | None,
    output: str,
    yes: bool,
    force: bool,
    trust_kubeconfigs: bool,
) -> None:
    """Stop the operator, start all held work, and remove quotas and finalizers, in every namespace and cluster.

    `helm uninstall` runs this by itself. Jobs, BatchJobs and the CRDs stay.
    """
    configuration = connect(kubeconfig, context).configuration
    client = Client(configuration)
    namespace = operator_namespace(client, namespace)
    if not yes and sys.stdin.isatty():
        question = f"Stop lowtide at {configuration.host}, and start every job that it holds, in all namespaces?"
        click.confirm(question, abort=True, err=True)
    journal = Journal(quiet=output != "table")
    with operator_stopped(client, namespace, journal):
        _clean(Installation(client, namespace, journal, trusted=trust_kubeconfigs, force=force), journal)
    if output != "table":
        print_data(journal.data(), output)
    if journal.failures:
        raise click.ClickException("the clean-up is not complete; mend what failed above, and run it again")
    note(f"Done. If the chart is still installed, `helm uninstall lowtide -n {namespace}` removes it.")


def _clean(installation: Installation, journal: Journal) -> None:
    """Quotas go before the starts that they would refuse. Curves go last, since they tell a rerun where to look."""
    leftovers.delete_heartbeat(installation, journal)
    stop_suspending(installation.local, journal)
    leftovers.delete_quotas(installation, journal)
    start_all(installation, due_workloads(installation.local, _EVERYTHING, journal), _EVERYTHING, journal)
    let_through(installation.local, journal)
    remove_check(installation.local, journal)
    leftovers.drop_finalizers(installation, journal)
    leftovers.delete_classes(installation, journal)
    if not journal.failures:
        leftovers.delete_curves(installation, journal)
