"""Arrays, matrices and polynomials, in NumPy and SciPy alone.

Throughout skur, a function works on a batch of series at once, and its docstring gives
the shapes of arrays in these letters:

====  =====================================================================
B     series in the batch
T     dates; series are aligned at their ends and padded in front with NaN
S     steps asked for, ascending; H is the largest
K     candidate orders, ascending
G     the orders of one group, solved together and padded with zeros to the largest
q     exogenous columns
m     regressors, in the order of `_ar/rows.py`
====  =====================================================================
"""
