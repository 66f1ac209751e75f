"""A known lens: its quantities, maps, critical curves, images and source efficiencies."""
