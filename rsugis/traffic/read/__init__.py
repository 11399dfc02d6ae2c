"""Files of counts, volumes and traces, turned into flows and steps."""
