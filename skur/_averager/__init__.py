"""The averager: adjustments, members, their combination, and intervals.

Start with `Parts.fit` in `method.py`. These words keep one meaning throughout:

adjusted series
    y less what the adjustments take out: closures, the effects of regressors and
    holidays, outliers and so on. The members forecast this series.
z
    The adjusted series, centred and in units of its typical change. See `Scaler`.
member
    One of the forecasts that are averaged.
origin, target
    The last date that a forecast may read, and the date that it is for.
seasonal position
    A date's place within a season, such as Monday within the week. It is the remainder
    of the date's *phase* (see `Batch`) by the season's period.
pooled sums
    Sums over the series of a panel, from which each series gets a *pooled prior*.
"""
