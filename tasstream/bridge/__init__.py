"""Frames from programs that have no ZeroMQ: over plain TCP or UDP, or in a file that grows."""
