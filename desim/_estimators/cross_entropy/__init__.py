"""The cross-entropy method for rare events: finds a tilt, round by round."""
