"""Run batch jobs when and where the grid is cleanest. The public API is listed in docs/api.md."""
