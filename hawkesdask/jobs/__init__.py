"""What every estimator needs to run as tasks: a job, its plan, and a reader of events."""
