"""What is measured and how: grid, beams, spectroscopy, and the instrument file."""
