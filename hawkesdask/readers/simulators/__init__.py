"""What simulators save."""
