"""Counting coincidences of pairs, and testing their correlograms."""
