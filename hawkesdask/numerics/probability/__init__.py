"""Null distributions and their tails."""
