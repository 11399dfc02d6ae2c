"""Branch and bound over sites and transit vehicles, for the gap that the linear relaxation leaves."""
