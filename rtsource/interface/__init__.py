"""What commands and Python functions are made of, so that a method can add its own."""
