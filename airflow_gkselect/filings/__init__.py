"""From a report to a filing."""
