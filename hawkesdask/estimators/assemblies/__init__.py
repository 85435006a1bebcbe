"""Groups of nodes that act together, from products with their covariance matrix."""
