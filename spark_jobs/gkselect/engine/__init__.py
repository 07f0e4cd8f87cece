"""Selection on Spark."""
