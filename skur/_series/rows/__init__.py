"""A frame's rows as arrays: the series' names, their dates and their regressors."""
