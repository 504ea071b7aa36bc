"""Further corrections of the classes' cumulants."""
