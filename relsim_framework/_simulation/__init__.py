"""Running a study: batches, the stopping rule, checkpoints and worker processes."""
