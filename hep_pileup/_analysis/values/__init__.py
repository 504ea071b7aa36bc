"""From moment sums to named values and their statistical errors."""
