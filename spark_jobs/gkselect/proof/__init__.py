"""Checking a report by counting. Shares no selection code with the engine."""
