"""ZeroMQ: sockets, keys, and the two ends of a stream."""
