"""Long tables, one row for each series and date: pandas, Polars, Dask and Spark."""
