"""What the solvent is: radii, cavity and electrolyte. Nothing here knows of a grid."""
