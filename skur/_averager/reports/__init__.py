"""What a fitted averager says about itself: weights, effects and a summary."""
