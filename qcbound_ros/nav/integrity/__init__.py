"""Notices when the assumptions fail, and says why."""
