"""Writes the generated pages into docs/reference."""

from docs.tools.reference import REFERENCE_FOLDER, reference_pages

for name, text in reference_pages().items():
    (REFERENCE_FOLDER / name).write_text(text, encoding="utf-8", newline="\n")
