"""What a problem is: its fields, their validation, and its functions as arrays."""
