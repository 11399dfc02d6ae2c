"""The interactive map and the report."""
