"""Recording a session as it runs, and running it again from its record."""
