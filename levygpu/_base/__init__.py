"""The parts that all others use: arrays, arguments, blocks, the random stream and resources."""
