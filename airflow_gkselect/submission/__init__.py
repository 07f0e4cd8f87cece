"""Getting a job to Spark, and its outcome back."""
