"""The benchmark harness and its contenders. Nothing in production imports this."""
