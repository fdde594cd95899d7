"""What dinoed itself stores: archives, shards of samples, and results."""
