"""One measurement of θ: its state as blocks arrive, and its result."""
