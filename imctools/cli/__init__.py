"""The `imctools` command. It prints and writes files, and computes nothing itself."""
