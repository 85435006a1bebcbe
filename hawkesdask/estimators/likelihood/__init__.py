"""The linear model by maximum likelihood, and its confidence sets, one target at a time."""
