"""Streams of uniform random numbers."""
