"""The Parquet files of a project, and SQL views of them."""
