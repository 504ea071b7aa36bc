"""Stage 1: find the input files and read trees, histograms and text from them."""
