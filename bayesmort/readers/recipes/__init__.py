"""The recipe, its file, the publishers' recipes, and applying one to a grid."""
