"""Sockets, queues and lifecycle: the live service and its clients."""
