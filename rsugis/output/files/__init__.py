"""A plan's folder: written whole or not at all, and read back."""
