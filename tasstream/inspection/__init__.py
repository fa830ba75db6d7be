"""What `tasstream check` finds out about an instrument, and about a sample of its frames."""
