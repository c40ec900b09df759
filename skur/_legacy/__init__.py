"""What earlier releases saved and computed. Only loading imports it."""
