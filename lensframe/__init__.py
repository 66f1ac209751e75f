"""Mass maps of galaxy clusters from gravitational lensing."""
