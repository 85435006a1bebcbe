"""Running on Dask: blocks, the memory budget, checkpoints and progress."""
