"""The commands. Each parses, calls and prints, and imports nothing heavy until it runs."""
