"""The events that an operator enters by hand, each as a change."""
