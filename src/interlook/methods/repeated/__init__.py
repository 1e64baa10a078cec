"""What `gee` and `mmrm` share: visits as rows, their encoding, and what is tested."""
