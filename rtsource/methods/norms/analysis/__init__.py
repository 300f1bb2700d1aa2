"""What an assessment finds: by itself, against norms, and against an earlier one."""
