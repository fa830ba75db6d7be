"""How far each reading is believed: validation, the noise model and outliers."""
