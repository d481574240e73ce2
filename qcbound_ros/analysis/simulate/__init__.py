"""`qcbound simulate`: write a simulated recording, with its truth."""
