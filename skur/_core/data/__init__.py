"""Series, and the rows of a regression on them."""
