"""What every layer uses: errors, size limits, reading text, names with options, and Ctrl-C."""
