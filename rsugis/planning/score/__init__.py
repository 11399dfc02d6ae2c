"""Work out what a deployment achieves, and make a plan's tables and summary of that."""
