"""The parts of a simulation study: what is asked, one replication, the checkpoint and the results."""
