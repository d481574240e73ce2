"""Follows an aligned filter with its ledger and its ensemble, on any thread."""
