"""The session folder. It lies here because a session is also a recording to train on."""
