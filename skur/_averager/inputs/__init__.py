"""What every part reads: the calendar, the window and the training data."""
