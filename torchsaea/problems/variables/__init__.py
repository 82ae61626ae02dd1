"""The kinds of variable, and the map from them to the unit cube."""
