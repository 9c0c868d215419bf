"""From a call's arguments to its samples: one plan and one job."""
