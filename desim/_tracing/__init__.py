"""Event traces: taking, storing and replaying them."""
