"""From weighted candidates to forecasts, variances and equations."""
