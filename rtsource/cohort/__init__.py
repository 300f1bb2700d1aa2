"""Any trainer or analysis over many participants, on this machine or on a cluster."""
