"""Clean data on the tangent plane, and the ground that they cover."""
