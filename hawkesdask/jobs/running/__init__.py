"""A run of a method: its stages, its checkpoints and its result."""
