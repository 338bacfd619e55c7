"""The probability of every level at once, from one study."""
