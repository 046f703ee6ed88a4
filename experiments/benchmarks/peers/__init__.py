"""Other libraries on the same work. These run in the peers' own environment."""
