"""The settings that only the operator reads."""

from lowtide.model.fields import Section


class Operation(Section):
    """How the operator treats a cluster."""
