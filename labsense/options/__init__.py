"""What the user asks of a run, with each option declared once."""
