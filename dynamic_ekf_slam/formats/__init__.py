"""Files and data sets: logs, bags, results, maps and parameters."""
