"""The members' weights, from their past errors."""
