"""Comparisons of models and of estimators."""
