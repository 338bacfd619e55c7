"""The engine that runs `simulate` on SimPy, which is the model's definition."""
