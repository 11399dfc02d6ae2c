"""Files of daily volumes, counts by time of day and a model's links, read as flows of vehicles."""
