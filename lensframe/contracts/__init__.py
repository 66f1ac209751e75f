"""What a plugin promises, and what it is given."""
