"""Which unit, sign, clock or noise is wrong, from a window of raw data. The navigator and `tune` both ask."""
