"""Results as people read them: tables, progress and pictures."""
