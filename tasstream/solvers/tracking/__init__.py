"""The default method, which follows a flame from frame to frame: stage 1 and SUP-DPA."""
