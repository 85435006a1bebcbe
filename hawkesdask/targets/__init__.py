"""What every estimator shares: a job, blocks of targets, reading by windows, collecting rows."""
