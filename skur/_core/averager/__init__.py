"""The averager: adjustments, members, their combination, and intervals."""
