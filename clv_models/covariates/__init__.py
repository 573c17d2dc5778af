"""From covariate tables and formulas to the design matrices of a model."""
