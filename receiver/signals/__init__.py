"""What is on the air: the pilots and their pulse."""
