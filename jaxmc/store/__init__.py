"""Stored results: a resumable folder of Parquet parts, or a single CSV or Parquet file."""
