"""The `tasstream` command."""
