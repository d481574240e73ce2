"""Offline tools behind the `qcbound` command: replay, scoring, reports, tuning and Monte Carlo."""

BAD_INPUT = 2
"""The exit status of a command that cannot use its input."""
