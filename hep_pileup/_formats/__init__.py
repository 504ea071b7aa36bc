"""Files in and out: a module for each format, with its reader and its writer."""
