"""Which pairs are tested, and how they are cut into tasks."""
