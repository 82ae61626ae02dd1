"""CSV files, xlsx workbooks and DataFrames as rows of text, and what that text means. They know no problem."""
