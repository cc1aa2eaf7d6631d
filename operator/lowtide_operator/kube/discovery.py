"""Which kinds a cluster serves. Every client may ask, so this needs no right to read CRDs."""

from collections.abc import Collection

from lowtide_operator.api.kinds import Kind
from lowtide_operator.kube.client import ApiError, Client


def served(client: Client, wanted: Collection[Kind]) -> set[Kind]:
    """Those of the kinds that it serves, in their own group and version. Raises ApiError."""
    groups = client.request("GET", "/apis")["groups"]
    versions = {"v1", *(one["groupVersion"] for group in groups for one in group["versions"])}
    found: set[Kind] = set()
    # A group alone does not tell: Argo CD shares one with Argo Workflows.
    for version, root in {kind.api_version: kind.root for kind in wanted if kind.api_version in versions}.items():
        try:
            resources = client.request("GET", root)["resources"]
        except ApiError as error:
            if error.code != 404:  # else its last CRD has just gone
                raise
        else:
            found.update(Kind(version, one["kind"], one["name"]) for one in resources)
    return found.intersection(wanted)
