"""Direct inversions of the ellipticities, which need no fit."""
