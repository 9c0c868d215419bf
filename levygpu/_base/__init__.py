"""What every other part uses: arrays, arguments, blocks, the random stream and resources."""
