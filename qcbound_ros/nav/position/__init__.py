"""Protection levels for the position alone, which need no heading. docs/position.md derives them."""
