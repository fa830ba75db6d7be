"""The page on a file: a result, or a recording that is reconstructed as it is looked at."""
