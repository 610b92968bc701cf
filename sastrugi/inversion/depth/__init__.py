"""From dispersion curves to shear velocity at depth."""
