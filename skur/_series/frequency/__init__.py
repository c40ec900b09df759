"""Infer the calendar that each series keeps, or say why it keeps none."""
