"""`qcbound validate`: check the bounds against simulated truth."""
