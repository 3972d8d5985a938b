"""From a table, in any format and layout, to Trajectories."""
