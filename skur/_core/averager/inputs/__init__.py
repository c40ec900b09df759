"""What every part reads: the window, its scale, and the roles of the seasons."""
