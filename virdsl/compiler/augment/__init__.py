"""From the checked graph to the terms of a log joint, with auxiliary variables where they give closed forms."""
