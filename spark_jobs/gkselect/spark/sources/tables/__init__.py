"""Tables, views and DataFrames whose files the Arrow back end can read itself."""
