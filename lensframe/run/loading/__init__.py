"""Reading a run's data, and laying the grid over them."""
