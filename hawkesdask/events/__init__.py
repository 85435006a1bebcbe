"""The Events collection, its observation intervals and its Zarr store."""
