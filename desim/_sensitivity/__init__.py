"""Derivatives by a parameter."""
