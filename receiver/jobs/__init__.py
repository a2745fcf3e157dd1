"""What each command and API function does."""
