"""θ computed afresh, from a record or from data taken without labsense."""
