"""From a measure's gradient, or from resamples, to its interval."""
