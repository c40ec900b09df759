"""The effects of regressors, of holidays and of the ends of months.

`terms.py` and `design.py` build the columns, `regression.py` estimates their
coefficients, `forms.py` decides whether effects add or multiply, and `adjustment.py`
takes them out of y and puts them back.
"""
