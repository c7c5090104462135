"""The loop of a run: its schedule, its stops, its records, and how it begins and resumes."""
