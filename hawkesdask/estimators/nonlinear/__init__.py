"""The estimator of Lyu, Wang and Lin for a nonlinear link, and the score test on its fits."""
