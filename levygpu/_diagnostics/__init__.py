"""The self-check and the benchmark behind the commands of those names."""
