"""What a plan holds, as plain data: its layers, its tables and its summary."""
