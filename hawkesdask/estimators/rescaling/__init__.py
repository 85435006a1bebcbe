"""A result's model laid over a recording: its intensity, its integral and the tests on them."""
