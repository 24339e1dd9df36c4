"""The automatic choice: what the noise is, and which models suit the image."""
