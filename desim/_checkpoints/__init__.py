"""Keeps a run on disk, and tells whether a later call is the same run."""
