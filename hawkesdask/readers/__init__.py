"""Readers, one per format, each yielding batches of events."""
