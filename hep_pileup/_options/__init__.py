"""Every option, with its help, default and check. Importing this needs no NumPy."""
