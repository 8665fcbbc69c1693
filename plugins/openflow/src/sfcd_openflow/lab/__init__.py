"""A lab of real switches, hosts and functions, inside network namespaces of its own."""
