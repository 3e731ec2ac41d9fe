"""Run a study on MPI ranks: resume a stored run, compute and checkpoint what it lacks, and merge shards."""
