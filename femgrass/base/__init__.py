"""What every layer shares: errors, files, the memory check and the expression parser."""
