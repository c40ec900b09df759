"""Dates: the wall clock, ways to count time, calendars, seasons and holidays."""
