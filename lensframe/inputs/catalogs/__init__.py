"""From a table to a clean catalogue on the tangent plane."""
