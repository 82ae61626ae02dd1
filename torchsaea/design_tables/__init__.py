"""CSV files, xlsx workbooks and DataFrames, in and out. They know problems, but not runs."""
