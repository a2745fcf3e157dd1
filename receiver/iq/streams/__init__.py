"""Live samples over ZeroMQ and pipes."""
