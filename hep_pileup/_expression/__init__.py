"""Expressions in TCut or Python spelling: parsed and evaluated here, never passed to `eval`."""
