"""How other processes find a running engine, hear from it and command it."""
