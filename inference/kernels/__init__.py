"""What compiled code is built from: its options, linear algebra, vector lanes and variates."""
