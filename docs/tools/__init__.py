"""Generates the manual's reference from the code. `python -m docs.tools` writes the pages."""
