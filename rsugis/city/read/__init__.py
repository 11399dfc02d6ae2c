"""Roads from extracts, layers, graphs and the web, as the segments that a city is built from."""
