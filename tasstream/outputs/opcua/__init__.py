"""A read-only OPC UA server for plant displays.

It runs in a process of its own, so that no client can take time from the frames. A sink in the
service (`sampling`) sends it the newest state ten times a second (`hosting`). There, `variables`
turns that state into values and their trust, and `server` publishes them.
"""
