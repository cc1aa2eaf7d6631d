"""Replays a trace of jobs on a virtual clock."""
