"""Models that update the intensities of a multi-state model from experience."""
