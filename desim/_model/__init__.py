"""What a user writes a model against."""
