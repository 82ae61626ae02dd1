"""Problems in the user's units. Only the benchmarks need torch, so worker processes start quickly."""
