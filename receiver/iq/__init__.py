"""Sample blocks in and out."""
