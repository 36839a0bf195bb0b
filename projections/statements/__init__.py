"""What a customer is sent about a bill, as it was when the bill was issued."""
