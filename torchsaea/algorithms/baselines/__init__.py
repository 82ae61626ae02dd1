"""The published algorithms that the papers compare with, a file each."""
