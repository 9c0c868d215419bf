"""The samplers, which take a call's arguments to one plan and one job."""
