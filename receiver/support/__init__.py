"""Text, tables, units, storage, sockets and child processes."""
