"""What became of the stations, the baselines and the service itself in the last week."""
