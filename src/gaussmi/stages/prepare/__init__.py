"""The prepare stage: from a Dataset to what the imputers and models take, with every check on the way."""
