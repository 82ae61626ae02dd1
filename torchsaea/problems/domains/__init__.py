"""The designs that may be proposed, as bounds, rules and lists of candidates allow."""
