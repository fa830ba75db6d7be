"""A stand-in for the instrument, and a test bench for any service."""
