"""Files and tables to clean catalogues and masks on the tangent plane."""
