"""The production planner and the release rule."""
