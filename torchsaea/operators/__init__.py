"""Pure tensor functions that the algorithms share."""
