"""Rasters and traces, and what suite2p saves."""
