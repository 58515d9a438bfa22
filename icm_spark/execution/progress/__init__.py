"""How far a job is: as tasks tell it, and as users are shown it."""
