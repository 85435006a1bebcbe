"""Drawing events from a process."""
