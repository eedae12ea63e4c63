"""Tables of angles and levels."""
