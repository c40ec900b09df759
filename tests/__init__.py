"""A package, so that one of this name from a benchmark peer cannot shadow it."""
