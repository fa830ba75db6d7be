"""From raw detector scans to integrated absorbances."""
