"""Choose one candidate, or average them all."""
