"""The logs of receivers and autopilots."""
