"""Screens raw events, and checks their stamps, before the filter sees them."""
