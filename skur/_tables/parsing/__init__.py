"""The one stage that guesses what a table's headers and cells mean.

`columns.py` finds the columns, `schema.py` settles how the whole table writes its
cells, and `rows.py` hands them on as series of dates and floats. Later stages read no
cell as the user wrote it.
"""
