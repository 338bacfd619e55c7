"""Models, exact answers and assertions that several tests share."""
