"""From a file's named arrays to frames: the one place that interprets names, units and times.

`choice` finds the readings, which `cubes`, `wide` and `long` lay out as frames. `companions` finds
what stands beside them, `units` and `clock` convert, `order` puts the frames in order, and
`source` joins these steps. `folder` does the same for several files.
"""
