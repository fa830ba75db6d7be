"""What the two programs, `tasstream` and `sim-device`, share on the command line."""
