"""What all models and fits share: fitting, the trace, the file format, comparison and plots."""
