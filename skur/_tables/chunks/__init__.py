"""Chunks of whole series: cutting them, reading them, and noting their faults."""
