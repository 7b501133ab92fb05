"""The plan, its tasks, the driver that hands them out, and verification."""
