"""The tables of the instrument file, with their defaults and bounds."""
