"""What a contract's events mean. Pure: the same events and reference data give the same result."""
