"""What parametric fits and hazard regressions share: the maximum, its covariance and its tables."""
