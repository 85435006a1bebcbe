"""Kernels and links."""
