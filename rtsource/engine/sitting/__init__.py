"""A session is one person in one sitting: its amplifier, its end, and whether it goes on."""
