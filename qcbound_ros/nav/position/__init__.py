"""Protection levels for the position alone, which need no heading. See docs/mathematics/position.md."""
