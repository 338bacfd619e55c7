"""Shares work among threads, processes and clusters. No result depends on it."""
