"""A live page for setting a bench up and watching it. It needs the extra `panel`."""
