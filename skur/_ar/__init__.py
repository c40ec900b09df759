"""The paper: autoregressions by plug-in or direct, and the choice between them.

Start with `paper.py`. `_algebra/__init__.py` has the letters for the shapes of arrays.
"""
