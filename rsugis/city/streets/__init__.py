"""The streets as a graph, and the routes that a vehicle can drive on it."""
