"""The numbers that are read off a finished map."""
