"""What signal processing hands to navigation: the types, and their files."""
