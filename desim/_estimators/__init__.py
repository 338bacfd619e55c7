"""Estimators: each decides how a model is sampled."""
