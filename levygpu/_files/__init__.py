"""Reading and writing .npy, .npz, .mat and CSV files, in bounded memory."""
