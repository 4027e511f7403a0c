"""From a file or a DataFrame to a header and cells: text, workbooks and Parquet. It knows no study."""
