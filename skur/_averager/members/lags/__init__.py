"""The lag families: short autoregressions of the seasonally adjusted series."""
