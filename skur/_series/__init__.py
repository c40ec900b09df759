"""From pandas to arrays and back: validation, calendars, and panels cut into batches.

One series is a panel of one. Series are numbered in order of first appearance, and a
*step* counts dates from a series' own last one, which is step 0.
"""
