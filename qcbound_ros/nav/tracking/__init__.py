"""Applies readings in stamp order, finds the heading, and decides when a certificate starts."""
