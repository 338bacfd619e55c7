"""Questions that take several models or estimators: comparisons and derivatives."""
