"""Count events into a tally, in this process, in helpers or on a cluster."""
