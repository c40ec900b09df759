"""Read the cells of a table as ids, dates and numbers."""
