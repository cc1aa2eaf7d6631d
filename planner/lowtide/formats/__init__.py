"""Readers for configs, manifests, carbon files and traces."""
