"""What a city answers for: points, signalised junctions, districts and corridors."""
