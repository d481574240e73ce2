"""Bags and CSV folders, read as a stream of sensor events, and the writers of results."""

from .errors import RecordingError
from .opening import open_recording
from .recording import Recording

__all__ = ["Recording", "RecordingError", "open_recording"]
