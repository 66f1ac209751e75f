"""From terms, components, a regularizer and a geometry to the best lens and its errors."""
