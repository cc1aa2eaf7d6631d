"""Talking to an API server in plain dicts. Nothing here knows about planning."""
