"""Run a study over MPI ranks: resume what exists, share out the rest, checkpoint it, and merge shards."""
