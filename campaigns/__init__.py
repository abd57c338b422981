"""Checks of the checks: coverage, mutation and the trace table. Each module also runs with `python -m`."""
