"""Market data for `firmup.feed`: from CSV files, or made up."""
