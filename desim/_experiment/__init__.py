"""Studies, and the batches, pilots and blocks that they run."""
