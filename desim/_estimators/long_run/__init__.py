"""Questions about the long run: means, shares of time, and mean times to an event."""
