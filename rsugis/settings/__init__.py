"""Every setting of a run, declared once, and the scenario files that hold them."""
