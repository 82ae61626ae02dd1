"""What a user is told of a run: the result, its findings, predictions and importances."""
