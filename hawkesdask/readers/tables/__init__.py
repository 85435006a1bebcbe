"""Tables in text, Excel, JSON Lines and Parquet."""
