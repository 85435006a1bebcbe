"""The ways of stating a network's edges."""
