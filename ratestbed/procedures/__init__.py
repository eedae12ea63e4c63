"""Opening a bench, and everything that is done with one. Nothing here prints."""
