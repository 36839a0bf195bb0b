"""The price of one period's gas. Each step keeps its working, which explanations only format."""
