"""The operator's decisions, as pure functions: no client, clock or thread."""
