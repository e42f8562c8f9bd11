"""Report pages from finished results. Nothing here estimates."""
