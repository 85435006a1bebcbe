"""The checks on real parts, over hosts that are network namespaces: `make cluster-check`."""
