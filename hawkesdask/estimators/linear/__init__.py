"""The linear model by least squares: moments, the lasso and the de-correlated score test."""
