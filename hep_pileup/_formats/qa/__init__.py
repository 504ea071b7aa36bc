"""The run-by-run QA: its file, its text, and the profiles that it can read."""
