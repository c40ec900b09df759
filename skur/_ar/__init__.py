"""The mathematics, on arrays alone: NumPy and SciPy, never pandas or sktime.

Every function works on a batch of series. Docstrings give shapes in these letters:

====  =====================================================================
B     series in the batch
T     dates; series are aligned at their ends and padded in front with NaN
S     steps asked for, ascending; H is the largest
K     candidate orders, ascending
G     the orders of one group, solved together and padded with zeros to the largest
q     exogenous columns
m     regressors, in the order of `data/rows.py`
====  =====================================================================
"""
