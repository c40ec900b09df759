"""From a table's cells to ids, dates and numbers."""
