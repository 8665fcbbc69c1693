"""The state as others see it: on the page, in metrics and in retained topics."""
