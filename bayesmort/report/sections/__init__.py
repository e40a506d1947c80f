"""The sections that reports are made of, one file each."""
