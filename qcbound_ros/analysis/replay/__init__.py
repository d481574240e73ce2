"""`qcbound replay`: run a recording through the navigator, score it and report."""
