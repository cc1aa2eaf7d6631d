"""Tasks that may be paused. docs/pausing.md describes the method, and `planning.py` is where it starts."""
