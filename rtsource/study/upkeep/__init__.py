"""What is done to a study now and then: erasing a person, merging two logs, and exporting."""
