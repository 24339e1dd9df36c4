"""Point sources: found, fitted between the pixels, and kept apart from the extended light."""
