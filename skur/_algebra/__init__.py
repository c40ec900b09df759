"""Arrays, matrices and polynomials, with no notion of a series."""
