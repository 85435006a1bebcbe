"""Scoring all pairs tile by tile, and keeping the strongest."""
