"""Estimators that lower the variance without a change of measure."""
