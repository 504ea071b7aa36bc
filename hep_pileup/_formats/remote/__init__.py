"""Files behind URLs. Failures are raised as they come; `reading` words them."""
