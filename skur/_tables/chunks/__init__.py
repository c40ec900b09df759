"""Chunks of whole series: cut them, read them, and note their faults."""
