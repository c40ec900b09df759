"""Scores for the candidate predictors, and their ranking."""
