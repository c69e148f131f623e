"""What everything shares: the options, the errors, the common types, and small tools."""
