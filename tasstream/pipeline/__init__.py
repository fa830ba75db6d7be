"""The stages from a frame to its field, live and in batch, and the events that sinks get."""
