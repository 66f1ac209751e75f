"""Newton's method on that function."""
