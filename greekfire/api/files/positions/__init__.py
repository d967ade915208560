"""Books of positions in CSV, .xlsx or a DataFrame: their readers, and the writer of an answer as CSV."""
