"""The centrality classes, the Glauber fit, and the collisions that the trigger lost."""
