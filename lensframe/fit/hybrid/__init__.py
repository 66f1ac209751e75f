"""The fit of a lens that is made of mass components and a random field on the grid."""
