"""Bags and CSV folders, read as a stream of sensor events, and the writers of results."""

from .recording import Recording, RecordingError, open_recording

__all__ = ["Recording", "RecordingError", "open_recording"]
