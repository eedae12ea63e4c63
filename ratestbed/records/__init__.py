"""The run record: typed events, reading them back, replay and export."""
