"""Mock clusters."""
