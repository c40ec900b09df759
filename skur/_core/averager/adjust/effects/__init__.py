"""The effects of X, of holidays and of the days of a month."""
