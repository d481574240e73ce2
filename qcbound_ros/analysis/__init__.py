"""Offline tools behind the `qcbound` command: replay, scoring, reports, tuning and Monte Carlo."""
