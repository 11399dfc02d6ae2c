"""Put a study's question to the solver, and turn its answer into a deployment."""
