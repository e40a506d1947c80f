"""Every plot of the reports. Each takes `ax=` and returns matplotlib axes."""
