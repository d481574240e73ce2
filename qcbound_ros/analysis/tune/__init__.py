"""`qcbound tune`: fit the settings to a recording."""
