"""The engines that compute the partitions of a table: local, Dask and Spark."""
