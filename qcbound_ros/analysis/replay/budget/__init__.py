"""What the horizontal protection level is made of. docs/analysis.md says how to read it."""
