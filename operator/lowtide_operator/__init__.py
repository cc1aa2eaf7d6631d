"""The lowtide operator and its kubectl plugin. Nothing in this package is a public Python API."""
