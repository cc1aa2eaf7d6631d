"""Readers for configs, manifests, carbon files and traces."""

from lowtide.formats.config import load_config
from lowtide.formats.jobs import read_workload

__all__ = ["load_config", "read_workload"]
