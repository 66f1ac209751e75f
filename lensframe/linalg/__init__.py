"""Linear algebra and numerical derivatives. Nothing here knows of lensing."""
