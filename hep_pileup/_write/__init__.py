"""Stage 7: the files that the package writes, each with its reader."""
