"""Everything that turns users' text and files into numbers and objects."""
