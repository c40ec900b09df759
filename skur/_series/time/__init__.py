"""Dates: the wall clock, ways to count time, calendars and seasons."""
