"""The template head, lead fields and regions."""
