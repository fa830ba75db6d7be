"""What `tasstream watch` shows."""
