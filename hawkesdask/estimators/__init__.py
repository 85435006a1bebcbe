"""The statistics, one folder each. None imports another."""
