"""A plan and its policy: solving a case for them, and their files."""
