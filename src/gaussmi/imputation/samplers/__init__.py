"""The Markov chains and posterior draws that methods are built from."""
