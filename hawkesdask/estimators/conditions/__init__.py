"""The weights of known edges in each condition, and whether they differ."""
