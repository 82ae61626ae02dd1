"""Tables in and out: CSV files, xlsx workbooks and DataFrames."""
