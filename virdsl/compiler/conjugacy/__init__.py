"""From the terms of a log joint to full conditionals, blocks and an update plan."""
